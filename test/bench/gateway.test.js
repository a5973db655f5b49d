import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { connect } from 'node:http2';
import { test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { gzipSync } from 'node:zlib';
import { check } from '../../build/bench/gateway/check.js';
import { selfSigned } from '../../build/bench/gateway/certificate.js';
import { bestRival, hasSettled, leadOver, warningsOf } from '../../build/bench/gateway/figures.js';
import { http2Server } from '../../build/bench/gateway/http2.js';
import { requestOf, SocketLine, streamLine } from '../../build/bench/gateway/line.js';
import { Comparison } from '../../build/bench/gateway/payloads.js';
import { variantsOf } from '../../build/bench/gateway/race.js';
import { GZIP_LEVEL, NEIGHBOURS, scenarioNamed, SCENARIOS } from '../../build/bench/gateway/scenarios.js';
import { headlineTable, publishGateway } from '../../build/bench/report/gateway.js';
import { listenOn } from '../../build/bench/shared/child.js';
import { serve } from '../support/sockets.js';

const MAIN = fileURLToPath(new URL('../../build/bench/gateway/main.js', import.meta.url));
const bench = (...args) => spawnSync(process.execPath, [MAIN, ...args], { encoding: 'utf8' });
const contender = (name, ...cpuMicros) => ({ name, label: name, cpuMicros });

test('every contender passes the checks of every scenario', () => {
  const briefly = ['--rounds', '1', '--seconds', '0.001', '--warm-up', '0.001', '--connections', '1'];
  const leanly = ['--large', '1', '--no-tuning', '--no-idle', '--no-nginx', '--no-wrk'];
  const names = [...SCENARIOS, ...NEIGHBOURS].map(({ name }) => name);
  const { status, stdout, stderr } = bench(...names, ...briefly, ...leanly, '--json');
  assert.equal(status, 0, stderr);
  const results = JSON.parse(stdout);
  const { scenarios, neighbours } = results;
  assert.deepEqual(
    [...scenarios, ...neighbours].map(({ name }) => name),
    names,
  );
  const { tables } = publishGateway([results]);
  assert.match(tables['headline-p99'], /\| Edited JSON uploads, 1 MiB +\| +[\d.]+ \S?s \| +[\d.]+ \S?s \|$/m);
  assert.match(tables.neighbours, /\| Uploads, 1 MiB +(\| +[\d.]+ \S?s ){2}(\| +[\d.,]+ ){2}\|$/m);
});

test('a peer runs with both settings of the allocator, and this package with one', () => {
  assert.deepEqual(
    variantsOf(scenarioNamed('route-64KiB').contenders, true).map(({ name, isTuned }) =>
      isTuned ? `${name} tuned` : name,
    ),
    ['serve', 'handler', 'undici', 'undici tuned'],
  );
});

test('a wrong word or contender gets one line', () => {
  assert.match(bench('downlaod').stderr, /^No scenario has "downlaod" in its name\..*\n$/);
  assert.match(bench('--only', 'ours,caddy').stderr, /^--only takes .*, not "caddy"\.\n$/);
});

test('a comparison takes a body in any pieces, and refuses a wrong, short or long one', () => {
  const comparison = new Comparison(Buffer.from('abc'));
  const isSame = (pieces) => {
    for (const piece of pieces) comparison.add(Buffer.from(`_${piece}_`), 1, piece.length + 1);
    return comparison.finish();
  };
  assert.deepEqual([['a', 'x', 'c'], ['ab'], ['abc', 'd'], ['a', 'bc']].map(isSame), [false, false, false, true]);
});

const download = scenarioNamed('download-1KiB');
const damaged = download.answer.body.map((byte, i) => (i === 500 ? byte ^ 1 : byte));

test('the load fails on an answer with one wrong byte', async (t) => {
  const { port } = await serve(t, (req, res) => res.end(damaged));
  let socket;
  new SocketLine(port, download, requestOf(download), (opened) => (socket = opened)).send();
  assert.match((await once(socket, 'error'))[0].message, /changed the body/);
});

test('the load fails on an HTTP/2 answer with one wrong byte', async (t) => {
  const credentials = selfSigned();
  const server = http2Server(credentials).on('request', (req, res) => res.end(damaged));
  t.after(() => server.close());
  const session = connect(`https://127.0.0.1:${await listenOn(server)}`, { ca: credentials.cert });
  streamLine(session, download).send();
  assert.match((await once(session, 'error'))[0].message, /changed the body/);
});

test('a gateway that compresses at another level is refused', async (t) => {
  const scenario = scenarioNamed('compress-64KiB');
  let level = GZIP_LEVEL;
  const { port } = await serve(t, (req, res) => {
    res.writeHead(200, { 'content-type': 'application/json', 'content-encoding': 'gzip' });
    res.end(gzipSync(scenario.answer.body, { level }));
  });
  await check(port, scenario);
  level = 1;
  await assert.rejects(check(port, scenario), /compressed to \d+ bytes/);
});

test('a lead is the median of the ratios within rounds, over the best rival', () => {
  const ours = contender('serve', 10, 20, 40);
  const [usual, tuned] = [contender('undici', 50, 90, 200), contender('undici', 20, 100, 80)];
  assert.equal(leadOver(ours, tuned), 2);
  assert.equal(bestRival({ contenders: [ours, usual, tuned, contender('nginx', 1, 1, 1)] }, ours), tuned);
});

test('the headline gives the range of the runs', () => {
  const runOf = (peer) => {
    const contenders = [contender('serve', 10), contender('undici', peer), contender('nginx', 8)];
    return { scenarios: [{ name: 'upload-1MiB', title: 'Upload', contenders }] };
  };
  assert.match(headlineTable([25, 15, 20].map(runOf)), /\| Upload +\| +1\.50–2\.50x \| +0\.80x \|$/);
});

test('a warm-up goes on while turns get cheaper, and rounds that still do are warned of', () => {
  assert.deepEqual(
    [
      [90, 60],
      [90, 60, 50],
      [90, 60, 50, 51],
      [90, 60, 50, 51, 49],
    ].map(hasSettled),
    [false, false, false, true],
  );
  const contenders = [contender('cold', 90, 80, 70, 50, 50), contender('noisy', 50, 80, 52, 40, 60)];
  assert.deepEqual(warningsOf([{ name: 'a', contenders }]), [
    'a (cold): it was still speeding up, so raise --warm-up.',
  ]);
});
