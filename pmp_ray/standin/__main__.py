"""`make standin`: rebuild the stored stand-ins, and print the agreement with the paper."""

from pmp_ray.standin import standin, stored_path
from pmp_ray.standin.agreement import agreement
from pmp_ray.standin.build import build
from pmp_ray.standin.published import PAPER, TINY
from pmp_ray.university import snapshot

if __name__ == "__main__":
    for profile in PAPER, TINY:
        stored_path(profile.name).write_bytes(snapshot.to_bytes(*build(profile)))
    print("| Quantity | Paper | Stand-in |\n|---|--:|--:|")
    for row in agreement(*standin()):
        print(f"| {row.quantity} | {row.paper:,g} | {round(float(row.standin), 2):,g} |")
