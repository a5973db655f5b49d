/** Times small requests, which arrive at a fixed rate, while large bodies move through the same gateway. */
import { latencyOf } from './figures.ts';
import type { NeighbourResult } from './results.ts';
import { FIXED_RATE_STRETCH, type Rig, step } from './rig.ts';
import { isPeer, labelOf, type Neighbour } from './scenarios.ts';

const SMALL = 'download-1KiB';
const LARGE_AT_ONCE = 2;

export async function measureNeighbour(rig: Rig, neighbour: Neighbour): Promise<NeighbourResult> {
  const { name, title, job } = neighbour;
  const { rounds, connections, warmUp, largeMiB, tunesPeers } = rig.options;
  const seconds = rig.options.seconds * FIXED_RATE_STRETCH;
  const entrants = [];
  // Buffers of this size are where the raised thresholds pay, so a peer runs with those alone.
  for (const variant of neighbour.contenders.map((name) => ({ name, isTuned: tunesPeers && isPeer(name) }))) {
    const work = variant.name === 'nginx' ? 'forward' : job;
    const [small, large] = await step(variant.name, warmUp, () => rig.pair(variant, work));
    entrants.push({ ...variant, small: small!, large: large!, latencies: [] as number[][], bodies: 0, seconds: 0 });
  }
  // Only now, because the first load on a new gateway closes every connection.
  await rig.inTurns(`${name}, connecting`, entrants, 0, async ({ name, small, large }) => {
    const bodies = `large-${name === 'nginx' ? neighbour.plain : neighbour.large}-${largeMiB}`;
    await rig.load.call('open', small.port, SMALL, connections);
    await rig.largeLoad.call('open', large.port, bodies, LARGE_AT_ONCE);
  });

  // The first pass is the warm-up.
  for (let pass = 0; pass <= rounds; pass++) {
    await rig.inTurns(name, entrants, pass, async (entrant) => {
      const [moved, latencies] = await Promise.all([
        rig.largeLoad.call('closedLoop', entrant.large.port, seconds),
        rig.load.call('everyMillisecond', entrant.small.port, seconds),
      ]);
      if (pass === 0) return;
      entrant.latencies.push(latencies);
      entrant.bodies += moved.latencies.length;
      entrant.seconds += moved.seconds;
    });
  }
  await Promise.all([rig.load.call('closeAll'), rig.largeLoad.call('closeAll')]);

  const contenders = entrants.map(({ name, isTuned, latencies, bodies, seconds }) => ({
    name,
    label: labelOf(name, job),
    isTuned,
    small: latencyOf(latencies.flat()),
    largePerSecond: bodies / seconds,
  }));
  return { name, title: `${title}, ${largeMiB} MiB`, contenders };
}
