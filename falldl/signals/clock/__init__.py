"""One repair for every clock: `order` undoes jumps, `pace` undoes bursts, and `repair` runs both on a stream."""
