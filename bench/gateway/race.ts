/** Runs one scenario: a check, a warm-up, rounds in which the contenders take turns, and the check again. */
import { KIB } from '../shared/bodies.ts';
import { median } from '../report/format.ts';
import { check } from './check.ts';
import { hasSettled, isStillWarming, latencyOf } from './figures.ts';
import type { Turn } from './load-process.ts';
import type { ContenderResult, ScenarioResult } from './results.ts';
import { FIXED_RATE_STRETCH, type Gateway, type Rig, step, type Variant } from './rig.ts';
import { type ContenderName, isPeer, labelOf, type Scenario } from './scenarios.ts';

interface Round extends Turn {
  /** For each request. */
  cpuMicros: number;
}

/** One contender with one setting of the allocator, and what it has done so far. */
interface Entrant extends Variant {
  readonly gateway: Gateway;
  readonly rounds: Round[];
  readonly atFixedRate: number[];
  requests: number;
}

/** From this size of a body on, a peer's speed depends on the C allocator, and it runs with both settings. */
const LARGE = 32 * KIB;
const CHECKED_AT_ONCE = 4;

export function variantsOf(names: readonly ContenderName[], withTuned: boolean): Variant[] {
  return names.flatMap((name) =>
    (withTuned && isPeer(name) ? [false, true] : [false]).map((isTuned) => ({ name, isTuned })),
  );
}

export class Race {
  readonly #rig: Rig;
  readonly #scenario: Scenario;
  readonly #entrants: Entrant[] = [];
  /** A difference of a few percent shows only after the whole warm-up, and in twice the rounds. */
  readonly #isClose: boolean;
  readonly #isLarge: boolean;

  constructor(rig: Rig, scenario: Scenario) {
    this.#rig = rig;
    this.#scenario = scenario;
    this.#isClose = scenario.contenders.includes('plain');
    this.#isLarge = Math.max(scenario.upload?.body.length ?? 0, scenario.answer.body.length) >= LARGE;
  }

  async run(): Promise<ScenarioResult> {
    const { name, title, job } = this.#scenario;
    await this.#enter();
    await this.#inTurns('warm-up', 0, (entrant) => this.#warmUp(entrant));
    await this.#time();
    const arrivalRate = this.#rig.options.wantsFixedRate(name) ? await this.#timeAtFixedRate() : null;
    await this.#inTurns('check', 0, (entrant) => this.#checkAll(entrant));
    await this.#rig.load.call('closeAll');
    return { name, title, job, arrivalRate, contenders: this.#entrants.map((entrant) => resultOf(entrant, job)) };
  }

  async #enter(): Promise<void> {
    for (const variant of variantsOf(this.#scenario.contenders, this.#isLarge && this.#rig.options.tunesPeers)) {
      const gateway = await step(variant.name, this.#rig.options.warmUp, () =>
        variant.name === 'plain'
          ? this.#rig.gateway({ ...variant, name: 'serve' }, { job: 'forward' })
          : this.#rig.gateway(variant, this.#scenario),
      );
      // This forgets what it found in an earlier scenario.
      await gateway.timesFound?.(undefined);
      this.#entrants.push({ ...variant, gateway, rounds: [], atFixedRate: [], requests: 0 });
    }
  }

  #inTurns(phase: string, pass: number, work: (entrant: Entrant) => Promise<unknown>): Promise<void> {
    return this.#rig.inTurns(`${this.#scenario.name}, ${phase}`, this.#entrants, pass, work);
  }

  async #turn(entrant: Entrant): Promise<Round> {
    const { gateway } = entrant;
    const before = await gateway.cpuMicros();
    const turn = await this.#rig.load.call('closedLoop', gateway.port, this.#rig.options.seconds);
    const requests = turn.latencies.length;
    entrant.requests += requests;
    return { ...turn, cpuMicros: ((await gateway.cpuMicros()) - before) / requests };
  }

  /** Untimed turns, until they stop getting cheaper. */
  async #warmUp(entrant: Entrant): Promise<void> {
    const { connections, warmUp } = this.#rig.options;
    const { name, front, back, reconnects, maxConnections = connections } = this.#scenario;
    const { gateway } = entrant;
    entrant.requests += await this.#check(gateway);
    await this.#rig.load.call('open', gateway.port, name, Math.min(connections, maxConnections));
    const costs: number[] = [];
    const deadline = performance.now() + warmUp * 1000;
    // The first load has not run the code of another protocol, nor that of a new connection.
    const needsAll = this.#isClose || (!this.#isLarge && (front ?? back ?? reconnects) !== undefined);
    const isWarm = (): boolean => entrant.name === 'nginx' || (!needsAll && hasSettled(costs));
    do costs.push((await this.#turn(entrant)).cpuMicros);
    while (!isWarm() && performance.now() < deadline);
  }

  /** While anyone is still speeding up, the oldest round becomes warm-up and all run one more, up to a limit. */
  async #time(): Promise<void> {
    const wanted = this.#rig.options.rounds * (this.#isClose ? 2 : 1);
    const isCold = ({ rounds }: Entrant): boolean => isStillWarming(rounds.map(({ cpuMicros }) => cpuMicros));
    for (let pass = 0; pass < wanted || (pass < 2 * wanted && this.#entrants.some(isCold)); pass++) {
      await this.#inTurns('rounds', pass, async (entrant) => {
        entrant.rounds.push(await this.#turn(entrant));
        if (entrant.rounds.length > wanted) entrant.rounds.shift();
      });
    }
  }

  /** Resolves to the rate. */
  async #timeAtFixedRate(): Promise<number> {
    const { rounds, seconds, rate: given } = this.#rig.options;
    const slowest = Math.min(...this.#entrants.map((entrant) => median(entrant.rounds.map(rateOf))));
    const rate = given ?? Math.max(1, Number((slowest / 2).toPrecision(2)));
    for (let pass = 0; pass < rounds; pass++) {
      await this.#inTurns(`${rate} requests a second`, pass, async (entrant) => {
        const { port } = entrant.gateway;
        const latencies = await this.#rig.load.call('openLoop', port, seconds * FIXED_RATE_STRETCH, rate);
        for (const latency of latencies) entrant.atFixedRate.push(latency);
        entrant.requests += latencies.length;
      });
    }
    return rate;
  }

  /** A gateway could also win by not looking, so it must have found the right thing in every body. */
  async #checkAll({ name, gateway, requests }: Entrant): Promise<void> {
    const { finding } = this.#scenario;
    if (finding !== undefined && name !== 'plain') {
      const times = await gateway.timesFound!(finding);
      if (times !== requests) throw new Error(`The gateway found ${finding} in ${times} of ${requests} bodies.`);
    }
    await this.#check(gateway);
  }

  #check({ port }: Gateway): Promise<number> {
    const { options, credentials } = this.#rig;
    return check(port, this.#scenario, Math.min(CHECKED_AT_ONCE, options.connections), credentials.cert);
  }
}

function rateOf({ latencies, seconds }: Round): number {
  return latencies.length / seconds;
}

function resultOf({ name, isTuned, rounds, atFixedRate }: Entrant, job: Scenario['job']): ContenderResult {
  return {
    name,
    label: labelOf(name, job),
    isTuned,
    cpuMicros: rounds.map(({ cpuMicros }) => cpuMicros),
    requestsPerSecond: median(rounds.map(rateOf)),
    busy: median(rounds.map((round) => (round.cpuMicros * rateOf(round)) / 1e6)),
    atFullLoad: latencyOf(rounds.flatMap(({ latencies }) => latencies)),
    atFixedRate: atFixedRate.length > 0 ? latencyOf(atFixedRate) : null,
  };
}
