# Workers as HTCondor jobs:
#     pbhdask run STUDY --out DIR --cluster deploy/htcondor.yaml --workers 32
# The keys are dask-jobqueue's. `pbhdask plan STUDY --cluster FILE` shows the job script.
jobqueue:
  htcondor:
    name: pbhdask
    cores: 8                  # for each job; it runs a single-threaded worker on each
    memory: 8GiB              # for the whole job
    disk: 1GiB                # scratch space for the whole job
    job-extra-directives:
      # Workers write to DIR, so they must run on nodes that share it and this Python.
      should_transfer_files: "NO"
      # accounting_group: my-group
    # job-script-prologue:    # shell commands to run before the workers start
    #   - . /path/to/setup.sh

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
