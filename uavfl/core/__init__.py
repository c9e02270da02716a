"""What every package needs: errors, units, random streams, threads, safe writes, and `module:name`."""
