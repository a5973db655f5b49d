/** Runs the scenarios of one family: a check, a warm-up, then rounds in which the contenders take turns. */
import { progress } from '../report.ts';
import { check } from './check.ts';
import type { CpuTime } from './child.ts';
import { latencyOf, leadOf, type Round, throughputOf } from './figures.ts';
import { stop } from './processes.ts';
import type { ContenderResult, ScenarioResult } from './results.ts';
import { type Gateway, type Rig, step, type Upstream } from './rig.ts';
import { labelOf, type Scenario } from './scenarios.ts';

export async function* raceFamily(rig: Rig, scenarios: readonly Scenario[]): AsyncGenerator<ScenarioResult> {
  const first = scenarios[0]!;
  const names = rig.options.contenders.filter((name) => labelOf(name, first.job) !== undefined);
  progress(`${first.family}: starting`);
  const upstream = await step('The upstream', 0, () => rig.upstream(first.family));
  const gateways = await Promise.all(names.map((name) => step(name, 0, () => rig.gateway(name, first, upstream))));
  for (const scenario of scenarios) {
    // After the first scenario most of the code is compiled.
    yield await race(rig, scenario, upstream, gateways, rig.options.warmUp / (scenario === first ? 1 : 4));
  }
  await Promise.all(gateways.map(({ child }) => stop(child)));
  await stop(upstream.child);
}

async function race(
  rig: Rig,
  scenario: Scenario,
  upstream: Upstream,
  gateways: readonly Gateway[],
  warmUp: number,
): Promise<ScenarioResult> {
  const { rounds, seconds, latency, rate } = rig.options;

  /** Each pass starts with another contender, so that none always has the same place. */
  async function inTurns<T>(phase: string, passes: number, work: (gateway: Gateway) => Promise<T>): Promise<T[][]> {
    const results = gateways.map((): T[] => []);
    for (let pass = 0; pass < passes; pass++) {
      progress(`${scenario.name}: ${phase}${passes > 1 ? ` ${pass + 1}/${passes}` : ''}`);
      for (let turn = 0; turn < gateways.length; turn++) {
        const i = (pass + turn) % gateways.length;
        const gateway = gateways[i]!;
        results[i]!.push(await step(`${gateway.name} in ${scenario.name}`, seconds + warmUp, () => work(gateway)));
      }
    }
    return results;
  }

  const pools = await inTurns('check and warm-up', 1, async (gateway) => {
    await check(gateway.port, scenario);
    await rig.saturate(gateway, scenario, gateway.node ? warmUp : 0.1);
    await check(gateway.port, scenario);
    return gateway.node?.call('pool');
  });
  const timed = await inTurns('round', rounds, (gateway) => round(rig, scenario, upstream, gateway));
  const contenders: ContenderResult[] = [];
  for (const [i, { name, label, node }] of gateways.entries()) {
    const [before, after] = [pools[i]![0], await node?.call('pool')];
    const [hits, misses] = before && after ? [after.hits - before.hits, after.misses - before.misses] : [0, 0];
    const poolHitRate = hits + misses > 0 ? hits / (hits + misses) : null;
    contenders.push({ name, label, ...throughputOf(timed[i]!), latency: null, poolHitRate, allocated: null });
  }

  let arrivalRate = null;
  if (latency === 'all' || latency === scenario.family) {
    const slowest = Math.min(...contenders.map(({ requestsPerSecond }) => requestsPerSecond));
    const fixed = (arrivalRate = rate ?? Math.max(1, Number((slowest / 2).toPrecision(2))));
    const samples = await inTurns(`latency at ${fixed}/s`, rounds, async (gateway) => {
      await rig.reconnect(gateway, scenario);
      return rig.load.call('openLoop', rig.loadOn(gateway, scenario, seconds), fixed);
    });
    contenders.forEach((contender, i) => (contender.latency = latencyOf(samples[i]!.flat())));
  }
  if (scenario.name === 'download-1MiB') {
    const allocated = await inTurns('allocation', 1, (gateway) => allocation(rig, scenario, gateway));
    contenders.forEach((contender, i) => (contender.allocated = allocated[i]![0]!));
  }

  const { name, family, title, bytes } = scenario;
  const load = rig.loadFor(scenario);
  return { name, family, title, bytes, load, upstream: upstream.kind, arrivalRate, ...leadOf(contenders), contenders };
}

function since(before: CpuTime | null, now: CpuTime | null): CpuTime | null {
  return before && now && { total: now.total - before.total, kernel: now.kernel - before.kernel };
}

async function round(rig: Rig, scenario: Scenario, upstream: Upstream, gateway: Gateway): Promise<Round> {
  if (rig.loadFor(scenario) === 'wrk') await rig.reconnect(gateway, scenario);
  const before = await Promise.all([gateway.cpu(), upstream.cpu()]);
  const throughput = await rig.saturate(gateway, scenario, rig.options.seconds);
  const after = await Promise.all([gateway.cpu(), upstream.cpu()]);
  return { ...throughput, gateway: since(before[0], after[0]), upstream: since(before[1], after[1]) };
}

async function allocation(rig: Rig, scenario: Scenario, gateway: Gateway): Promise<ContenderResult['allocated']> {
  if (gateway.node === undefined) return null;
  await gateway.node.call('watchAllocation');
  const { requests } = await rig.load.call('closedLoop', rig.loadOn(gateway, scenario, rig.options.seconds));
  const { heap, buffers } = await gateway.node.call('allocation');
  return { heap: heap / requests, buffers: Math.max(0, buffers) / requests };
}
