"""Under mpiexec: the seconds that DISROPT takes to move one round's two messages."""

import json
import sys
import time

import numpy as np
from disropt.agents import Agent
from mpi4py import MPI

given, world = json.loads(sys.argv[1]), MPI.COMM_WORLD
neighbours = given["neighbours"][world.Get_rank()]
agent = Agent(in_neighbors=list(neighbours), out_neighbors=list(neighbours))
messages = [np.ones(width) for width in given["widths"]]
for rounds in (5, given["rounds"]):
    world.Barrier()
    began = time.perf_counter()
    for _ in range(rounds):
        for message in messages:
            agent.neighbors_exchange(message)
    taken = world.allreduce(time.perf_counter() - began, op=MPI.MAX)
if world.Get_rank() == 0:
    print(taken / given["rounds"])
