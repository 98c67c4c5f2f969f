# Workers as LSF jobs:
#     pbhdask run STUDY --out DIR --cluster deploy/lsf.yaml --workers 32
# The keys are dask-jobqueue's. `pbhdask plan STUDY --cluster FILE` shows the job script.
jobqueue:
  lsf:
    name: pbhdask
    cores: 8                  # for each job; it runs a single-threaded worker on each
    memory: 8GiB              # for the whole job
    walltime: "01:00"         # hours:minutes; a job that ends is replaced
    # `memory` becomes -M, a limit that reserves nothing. Reserve the same amount here, or an
    # eighth of it where your site counts reservations for each core.
    job-extra-directives:
      - -R "rusage[mem=8GB]"
    # lsf-units: mb           # LSF_UNIT_FOR_LIMITS, where lsf.conf cannot be read
    # queue: normal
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
