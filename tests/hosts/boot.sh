#!/usr/bin/env bash
# Process 1 of a test host, in namespaces that are already its own:
#   boot.sh NAME SOFTWARE...
# The host gets an empty /tmp in memory, and the machine's disk becomes read-only to it. It can still
# read each SOFTWARE folder, even one under the machine's /tmp. It lasts until its input closes.
set -euo pipefail
echo "$1" >/proc/sys/kernel/hostname
shift

mount -t tmpfs memory /dev/shm
disk=/dev/shm
for folder in "$@"; do
  if [[ $folder == /tmp/* ]]; then
    mkdir -p "$disk/${folder#/tmp/}"
    mount --bind -o ro "$folder" "$disk/${folder#/tmp/}"
  else
    mount --bind -o ro "$folder" "$folder"
  fi
done
# The tests fill these in, through /tmp/etc.
mkdir "$disk/etc"
for file in hosts nsswitch.conf resolv.conf; do
  touch "$disk/etc/$file"
  if [ -e "/etc/$file" ]; then mount --bind "$disk/etc/$file" "/etc/$file"; fi
done
mount --rbind "$disk" /tmp
mount -t tmpfs memory /dev/shm
mount -t tmpfs memory /run
mount -o remount,bind,ro /

echo ready
read -r || true
