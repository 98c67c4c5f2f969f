# Workers as PBS jobs:
#     pbhdask run STUDY --out DIR --cluster deploy/pbs.yaml --workers 32
# The keys are dask-jobqueue's. `pbhdask plan STUDY --cluster FILE` shows the job script.
jobqueue:
  pbs:
    name: pbhdask
    cores: 8                  # for each job; it runs a single-threaded worker on each
    memory: 8GiB              # for the whole job
    walltime: "01:00:00"      # a job that ends is replaced, so short ones are fine
    # queue: workq
    # account: my-project
    # The default request is PBS Pro's select=1:ncpus=8:mem=...; Torque needs its own form:
    # resource-spec: nodes=1:ppn=8,mem=8gb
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
