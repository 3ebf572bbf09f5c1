# mlmc-dask run PROBLEM --tol E --cluster pbs.yaml --detach
system: pbs
jobs: 4                # kept at this number: a job that expires or dies is replaced
cores: 8               # of each job
memory: 4GB            # of each job
walltime: "01:00:00"

# queue: workq
# account: my-project
# resource_spec: "nodes=1:ppn=8"   # for Torque; the default is PBS Pro's select statement
# interface: ib0       # the network for scheduler and workers; default: that of this host's name
# job_script_prologue: ["module load python"]
