# mlmc-dask run PROBLEM --tol E --cluster slurm.yaml --detach
system: slurm
jobs: 4                # kept at this number: a job that expires or dies is replaced
cores: 8               # of each job
memory: 4GB            # of each job
walltime: "01:00:00"   # may be far shorter than the run; short jobs start sooner

# queue: compute       # the partition
# account: my-project
# interface: ib0       # the network for scheduler and workers; default: that of this host's name
# job_extra_directives: ["--qos=normal"]
# job_script_prologue: ["module load python"]
