# mlmc-dask run PROBLEM --tol E --cluster sge.yaml --detach
system: sge
jobs: 4                # kept at this number: a job that expires or dies is replaced
cores: 8               # of each job
memory: 4GB
walltime: "01:00:00"

# Grid Engine has no standard names for cores and memory, so these two must ask for them.
job_extra_directives: ["-pe smp 8"]   # `qconf -spl` lists the parallel environments
resource_spec: "mem_free=512M"        # usually counted for each slot

# queue: all.q
# project: my-project
# interface: ib0       # the network for scheduler and workers; default: that of this host's name
# job_script_prologue: ["module load python"]
