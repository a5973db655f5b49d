import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { gzipSync } from 'node:zlib';
import { deliveredOf } from '../../build/test/soak/body.js';
import { Findings } from '../../build/test/soak/findings.js';
import { planOf } from '../../build/test/soak/plan.js';

const MAIN = fileURLToPath(new URL('../../build/test/soak/main.js', import.meta.url));
const soak = (...flags) => promisify(execFile)(process.execPath, [MAIN, ...flags]);

test('a short soak of both hosts, with every route and coding in the mix, finds nothing', async () => {
  const requests = 3000;
  const { stdout } = await soak('--requests', requests).catch((error) => assert.fail(error.stdout + error.stderr));
  assert.match(stdout, /\d+ cut, \d+ left, \d+ whole 101, \d+ whole 200/);
  const plans = Array.from({ length: requests }, (_, id) => planOf(1, id));
  for (const feature of new Set(plans.flatMap(({ host, route, coding }) => [host, route, coding]))) {
    assert.match(stdout, new RegExp(`^Whole answers:.* \\d+ ${feature}\\b`, 'm'));
  }
});

test('the soak notices a wrong byte, a cut body, a wrong status and a missing coding', (t) => {
  t.mock.method(console, 'error', () => {});
  const plan = { ...planOf(1, 0), route: 'stream', fault: 'none', coding: 'gzip', answerSize: 2000 };
  const body = deliveredOf(plan);
  const right = { ending: 'whole', status: 200, coding: 'gzip', body: gzipSync(body) };
  for (const [change, ...expected] of [
    [{}],
    [{ ending: 'left', body: right.body.subarray(0, 900) }],
    [{ body: gzipSync(Buffer.from(body).reverse()) }, 'wrong bytes'],
    [{ body: right.body.subarray(0, -1) }, 'wrong bytes'],
    [{ body: gzipSync(body.subarray(0, -1)) }, 'cut bodies that looked whole'],
    [{ status: 502 }, 'wrong or missing answers'],
    [{ coding: undefined, body }, 'wrong or missing answers'],
  ]) {
    const findings = new Findings();
    findings.judge(plan, { ...right, ...change });
    const faults = Object.keys(findings.faults).filter((fault) => findings.faults[fault] > 0);
    assert.deepEqual(faults, expected);
  }
});

test('the soak refuses a wrong flag with its usage', async () => {
  await assert.rejects(soak('--duration', 'long'), { code: 2, stderr: /--duration must be.*\nUsage/ });
});
