/**
 * Many clients that read slowly, and a fast one among them. The slow ones connect over a local socket, whose buffer is
 * small and fixed: over TCP the kernel would take megabytes for each before the gateway felt any back-pressure.
 */
import { join } from 'node:path';
import { progress } from '../report.ts';
import { check } from './check.ts';
import { latencyOf } from './figures.ts';
import { rssOf, unreadConnections } from './proc.ts';
import { scratch, stop } from './processes.ts';
import type { ContenderName, SlowClientsResult, SlowContenderResult } from './results.ts';
import { type Gateway, type Rig, step, type Upstream } from './rig.ts';
import { scenarioNamed, SLOW } from './scenarios.ts';

const FAST = scenarioNamed('download-1KiB');

export async function raceSlowClients(rig: Rig): Promise<SlowClientsResult> {
  const { rounds, seconds, warmUp } = rig.options;
  const upstream = await step('The upstream', 0, () => rig.upstream('slow'));
  const contenders = [];
  // One at a time, each in a new process: memory that a process has once had would not show again.
  for (const name of rig.options.contenders) {
    progress(`slow-clients: ${name}`);
    contenders.push(
      await step(`${name} in slow-clients`, 2 * warmUp + rounds * seconds, () => run(rig, name, upstream)),
    );
  }
  await stop(upstream.child);
  const { clients, arrivalRate } = SLOW;
  const title = `${clients.toLocaleString('en-US')} slow clients and a fast one`;
  return { name: 'slow-clients', title, clients, arrivalRate, contenders };
}

async function memoryOf({ node, child }: Gateway): Promise<{ rss: number | null; live: number | null }> {
  return node ? node.call('memory') : { rss: rssOf(child.pid!), live: null };
}

function perClient(before: number | null, after: number | null): number | null {
  return before === null || after === null ? null : (after - before) / SLOW.clients;
}

async function run(rig: Rig, name: ContenderName, upstream: Upstream): Promise<SlowContenderResult> {
  const { rounds, seconds, warmUp } = rig.options;
  const path = join(process.platform === 'win32' ? '\\\\.\\pipe' : '', scratch, `${name}.sock`);
  const gateway = await rig.gateway(name, FAST, upstream, path);
  await check(gateway.port, FAST);
  await rig.load.call('closedLoop', rig.loadOn(gateway, FAST, gateway.node ? warmUp : 0));
  const before = await memoryOf(gateway);

  await rig.load.call('addSlowClients', path);
  // The slow clients took the idle upstream connections, and the last of them have yet to fill their buffers.
  await rig.reconnect(gateway, FAST);
  // Their arrival has also sent the compiler back to work, on the gateway's one core.
  await rig.load.call('closedLoop', rig.loadOn(gateway, FAST, gateway.node ? warmUp : 0.2));
  const samples = await rig.load.call('openLoop', rig.loadOn(gateway, FAST, rounds * seconds), SLOW.arrivalRate);
  const backPressured = unreadConnections(upstream.port);
  const after = await memoryOf(gateway);
  const served = await rig.load.call('dropSlowClients');
  if (served < SLOW.clients) throw new Error(`The gateway hung up on ${SLOW.clients - served} slow clients.`);
  await stop(gateway.child);

  return {
    name,
    label: gateway.label,
    rssPerConnection: perClient(before.rss, after.rss),
    livePerConnection: perClient(before.live, after.live),
    backPressured,
    latency: latencyOf(samples),
  };
}
