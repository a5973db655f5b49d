import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setImmediate } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { jsonBody, SIZES } from '../../build/bench/shared/bodies.js';
import { check } from '../../build/bench/in-process/contender.js';
import { held } from '../../build/bench/in-process/memory.js';
import { peerGroup } from '../../build/bench/in-process/suites/peers.js';
import { strategies } from '../../build/bench/in-process/suites/strategies.js';
import { timeStalls } from '../../build/bench/in-process/stalls.js';
import { startUpstream } from '../../build/bench/in-process/upstream.js';
import { adviceOf } from '../../build/bench/report/advice.js';
import { speedTable } from '../../build/bench/in-process/table.js';
import { marginOfError, time } from '../../build/bench/in-process/timing.js';

setFlagsFromString('--expose-gc');
globalThis.gc ??= runInNewContext('gc');

/** One operation a turn. */
const effort = { rounds: 3, turnMs: 0, leadInMs: 0, warmUpMs: 0 };
const giving = (results, expected) => ({ name: 'x', expected, run: async (use) => results.forEach((r) => use(r)) });
const bytes = (text) => Buffer.from(text);

test('a JSON body has exactly the size that was asked for', () => {
  for (const size of SIZES) assert.equal(jsonBody(size, '東京').bytes.length, size);
});

test('the check takes bytes in any pieces, and refuses any other difference', async () => {
  await check(giving([bytes('a'), bytes('bc')], [bytes('abc')]));
  for (const [results, expected] of [
    [[bytes('ab')], [bytes('abc')]],
    [[{ id: 1 }], [{ id: 2 }]],
    [['a'], ['a', 'a']],
    [[], [bytes('a')]],
  ]) {
    await assert.rejects(check(giving(results, expected)), /wrong result/);
  }
});

test('a contender with a wrong result is not timed', async (t) => {
  const run = t.mock.fn(async (use) => use('wrong'));
  const table = speedTable('speed', {}, () => [{ label: '', bytes: 1, contenders: [{ run, expected: ['right'] }] }]);
  await assert.rejects(table.measure({ effort, wants: () => true, announce() {} }), /wrong result/);
  assert.equal(run.mock.callCount(), 1);
});

test('every peer gives the right result for a body in several pieces', async () => {
  for (const task of ['json', 'text', 'replay', 'drain']) {
    const { contenders } = peerGroup(task, jsonBody(150_000, '東京'));
    assert.ok(contenders.length >= 5);
    for (const contender of contenders) await check(contender);
  }
});

test('contenders take turns, there and back, after a warm-up', async () => {
  let order = '';
  const contenders = [...'ab'].map((name) => ({ name, run: async () => void (order += name) }));
  const timings = await time(contenders, effort);
  assert.equal(order, 'ab' + 'ab' + 'ba' + 'ab');
  for (const { rounds, hitRate } of timings) assert.deepEqual([rounds.length, hitRate], [3, null]);
});

test('a stall is the longest time between two turns of the loop', async (t) => {
  let now = 0;
  t.mock.method(performance, 'now', () => now);
  async function run() {
    for (const ms of [2, 30, 5]) {
      now += ms;
      await setImmediate();
    }
  }
  const [{ stallMs, opsPerSecond }] = await timeStalls([{ run }], 1);
  assert.deepEqual([stallMs, opsPerSecond], [30, 1000 / 37]);
});

test('every strategy passes its check, and the advice speaks of each', async (t) => {
  t.mock.method(globalThis, 'gc', () => {});
  const upstream = await startUpstream(0);
  t.after(upstream.stop);
  const run = { effort, wants: (group) => group === '64 KiB' || group === '256 KiB', announce() {} };
  const tables = [];
  for (const table of strategies(upstream, 256 << 10).tables)
    tables.push({ id: table.id, ...(await table.measure(run)) });
  const advice = adviceOf([tables]);
  for (const word of ['raw', '`preview`', '`tap`', 'buffer', '`jsonValues`', 'Spill']) {
    assert.match(advice, new RegExp(`${word}.* [\\d.]+x as long`));
  }
  assert.match(advice, /`JsonDocument`, which stalls for [\d.]+ \S?s/);
  assert.doesNotMatch(advice, /JSON\.parse/);
});

test('the margin of error is the 95% interval of the mean', () => {
  assert.equal(marginOfError([90, 100, 110]).toFixed(3), ((4.303 * 10) / Math.sqrt(3) / 100).toFixed(3));
});

test('a buffer of known size shows as held', async () => {
  const size = 4 << 20;
  const contender = { run: async (use) => use(Buffer.alloc(size)) };
  assert.equal(Math.round((await held(contender)) / (1 << 20)), 4);
});
