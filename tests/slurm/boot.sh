#!/bin/bash
# Process 1 of the private namespaces: runs SLURM from the folder $1 until standard input ends.
set -eu
hostname localhost
ip link set lo up
ip link add fabric type veth peer name fabric-peer
ip address add 10.77.0.1/24 dev fabric
ip link set fabric up
ip link set fabric-peer up

munged --foreground --force --key-file="$1/munge.key" --socket="$1/munge.socket" \
    --pid-file="$1/munge.pid" --seed-file="$1/munge.seed" &
until [[ -S $1/munge.socket ]]; do sleep 0.05; done
slurmctld -D &
slurmd -D -N n1 &
slurmd -D -N n2 &
# While it waits for cat, bash also reaps orphans.
cat >/dev/null
