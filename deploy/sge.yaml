# Workers as Grid Engine jobs:
#     pbhdask run STUDY --out DIR --cluster deploy/sge.yaml --workers 32
# The keys are dask-jobqueue's. `pbhdask plan STUDY --cluster FILE` shows the job script.
jobqueue:
  sge:
    name: pbhdask
    cores: 8                  # for each job; it runs a single-threaded worker on each
    memory: 8GiB              # for the whole job
    walltime: "01:00:00"      # a job that ends is replaced, so short ones are fine
    # Grid Engine is told neither `cores` nor `memory`: ask for both here, in your site's words.
    resource-spec: mem_free=1G         # for each core; `qconf -sc` lists the names
    job-extra-directives:
      - -pe smp 8                      # `qconf -spl` lists the parallel environments
      - -S /bin/bash                   # many sites ignore the script's first line
    # queue: all.q
    # project: my-project
    # job-script-prologue:    # shell lines to run before the workers start
    #   - module load python

    # Where the nodes have several networks, name the one for the workers, and the one on which
    # they reach the machine that runs pbhdask. By default they use its host name.
    # interface: ib0
    # scheduler-options:
    #   interface: ib0

# Whoever can reach an open scheduler can run code as you, so all traffic uses TLS. Each run makes
# its own certificate, unless you name yours under distributed.comm.tls (see docs/clusters.md).
distributed:
  comm:
    require-encryption: true
