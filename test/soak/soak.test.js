import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { gzipSync } from 'node:zlib';
import { damageOf, passedOf, sentOf } from '../../build/test/soak/body.js';
import { featuresOf, Findings } from '../../build/test/soak/findings.js';
import { planOf } from '../../build/test/soak/plan.js';

const MAIN = fileURLToPath(new URL('../../build/test/soak/main.js', import.meta.url));
const soak = (...flags) => promisify(execFile)(process.execPath, [MAIN, ...flags]);

test('a short soak with every host, upstream, look and change in the mix finds nothing', async () => {
  const requests = 4000;
  const { stdout } = await soak('--requests', requests).catch((error) => assert.fail(error.stdout + error.stderr));
  assert.match(stdout, /\d+ cut, \d+ left, \d+ whole 101, \d+ whole 200/);
  const plans = Array.from({ length: requests }, (_, id) => planOf(1, id));
  for (const feature of new Set(plans.flatMap(featuresOf))) {
    assert.match(stdout, new RegExp(`^Whole answers:.* \\d+ ${feature}\\b`, 'm'));
  }
});

const NOISE = { serial: 1, size: 2000, format: 'noise', look: 'none', change: 'none' };

test('the soak notices a wrong byte, a cut body, a wrong status, and a missing coding or trailer', (t) => {
  t.mock.method(console, 'error', () => {});
  const plan = {
    id: 7,
    protocol: 'http/2',
    fault: 'none',
    coding: 'gzip',
    framing: 'trailers',
    request: NOISE,
    answer: NOISE,
  };
  const body = passedOf(NOISE);
  const headers = { 'content-encoding': 'gzip' };
  const right = { ending: 'whole', status: 200, headers, body: gzipSync(body), trailers: { 'x-id': '7' } };
  for (const [change, ...expected] of [
    [{}],
    [{ ending: 'left', body: right.body.subarray(0, 900) }],
    [{ body: gzipSync(Buffer.from(body).reverse()) }, 'wrong bytes'],
    [{ body: right.body.subarray(0, -1) }, 'wrong bytes'],
    [{ body: gzipSync(body.subarray(0, -1)) }, 'cut bodies that looked whole'],
    [{ status: 502 }, 'wrong or missing answers'],
    [{ headers: {}, body }, 'wrong or missing answers'],
    [{ trailers: {} }, 'wrong or missing answers'],
    [{ trailers: { 'x-id': '8' } }, 'wrong or missing answers'],
  ]) {
    const findings = new Findings();
    findings.judge(plan, { ...right, ...change });
    const faults = Object.keys(findings.faults).filter((fault) => findings.faults[fault] > 0);
    assert.deepEqual(faults, expected);
  }
});

test('the soak notices a body that was not changed, and a heartbeat inside an event', () => {
  const events = { ...NOISE, format: 'events' };
  const damageAfter = (change, ...edit) =>
    damageOf({ ...events, change }, Buffer.from(String(sentOf(events)).replace(...edit)), undefined, true);
  assert.equal(damageAfter('mapEvents', /~old~/g, '~changed~'), undefined);
  assert.equal(damageAfter('mapEvents', /~old~/, '~changed~'), 'wrong bytes');
  assert.equal(damageAfter('heartbeat', '\n\n', '\n\n:\n\n:\n\n'), undefined);
  assert.equal(damageAfter('heartbeat', '\n\n', '\n:\n\n\n'), 'wrong bytes');
});

test('the soak refuses a wrong flag with its usage', async () => {
  await assert.rejects(soak('--duration', 'long'), { code: 2, stderr: /--duration must be.*\nUsage/ });
});
