# mlmc-dask run PROBLEM --tol E --cluster lsf.yaml --detach
system: lsf
jobs: 4                # kept at this number: a job that expires or dies is replaced
cores: 8               # of each job
memory: 4GB            # of each job
walltime: "01:00"      # hours and minutes; "01:00:00" is the same
lsf_units: mb          # your site's LSF_UNIT_FOR_LIMITS

# queue: normal
# project: my-project
# interface: ib0       # the network for scheduler and workers; default: that of this host's name
# job_script_prologue: ["module load python"]
