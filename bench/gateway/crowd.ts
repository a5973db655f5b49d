/** Measures what many open connections add to a gateway's memory. */
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { progress } from '../report/format.ts';
import { scratch, stop } from '../shared/processes.ts';
import type { CrowdResult, Footprint } from './results.ts';
import { type Rig, step } from './rig.ts';
import { type ContenderName, type Crowd, labelOf, SLOW } from './scenarios.ts';

/** Connections come in batches, since a listener refuses those beyond its backlog. */
const BATCH = 100;
const WARM_UP_SECONDS = 0.5;
/** For the last slow clients to fill their buffers. */
const SETTLE_MS = 300;

export async function measureCrowd(rig: Rig, crowd: Crowd): Promise<CrowdResult> {
  const contenders = [];
  for (const name of crowd.contenders) {
    progress(`${crowd.name}: ${name}`);
    contenders.push(await step(`${name} in ${crowd.name}`, 0, () => footprintOf(rig, name, crowd)));
  }
  return { name: crowd.name, title: crowd.title, contenders };
}

async function footprintOf(rig: Rig, name: ContenderName, crowd: Crowd): Promise<Footprint> {
  const { scenario, count } = crowd;
  // Slow clients use a local socket, whose buffer is small and fixed. Over TCP the kernel would take megabytes for
  // each before the gateway felt any back-pressure.
  const folder = join(process.platform === 'win32' ? '\\\\.\\pipe' : '', scratch);
  const path = crowd.name === SLOW.name ? join(folder, `${name}.sock`) : undefined;
  // A new process, because memory that a process has once had would not show again.
  const gateway = await rig.freshGateway(name, scenario.job, crowd.name, path);
  await rig.warmUp(gateway, scenario, name === 'nginx' ? 0 : WARM_UP_SECONDS);
  const before = await gateway.memory();

  for (let opened = 0; opened < count; opened += BATCH) {
    if (path === undefined) {
      await rig.load.call('open', gateway.port, scenario.name, BATCH);
      await rig.load.call('closedLoop', gateway.port, 0);
    } else {
      await rig.load.call('addSlowClients', path, BATCH);
    }
  }
  if (path !== undefined) await setTimeout(SETTLE_MS);
  const after = await gateway.memory();
  const stillOpen = await rig.load.call('closeAll');
  if (stillOpen < count) throw new Error(`The gateway hung up on ${count - stillOpen} connections.`);
  await stop(gateway.child);

  return {
    name,
    label: labelOf(name, scenario.job),
    resident: (after.resident - before.resident) / count,
    live: after.live === null ? null : (after.live - before.live!) / count,
    chunks: after.chunks,
  };
}
