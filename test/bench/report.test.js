import assert from 'node:assert/strict';
import { test } from 'node:test';
import * as report from '../../build/bench/report/format.js';
import { lossesOf } from '../../build/bench/report/losses.js';

test('figures have three digits and a fitting unit, and an unknown one is a dash', () => {
  for (const [format, value, expected] of [
    [report.formatNumber, 1_234_567, '1,230,000'],
    [report.formatDuration, 0.000512, '512 ns'],
    [report.formatDuration, 0.9996, '1 ms'],
    [report.formatDuration, 2500, '2.5 s'],
    [report.formatBytes, 65_536, '64 KiB'],
    [report.formatPercent, 0, '0.0%'],
    [report.formatPercent, null, '-'],
    [report.formatRatio, NaN, '-'],
  ]) {
    assert.equal(format(value), expected);
  }
});

test('a range gives a shared unit once, and leaves out what is unknown', () => {
  assert.equal(report.formatRange([2, undefined, 1.5], report.formatRatio), '1.50–2.00x');
  assert.equal(report.formatRange([0.9, 1.2], report.formatDuration), '900 µs–1.2 ms');
  assert.equal(report.formatRange([7, 7], report.formatNumber), '7');
  assert.equal(report.formatRange([null, NaN], report.formatNumber), '-');
});

test('the median and the spread order values as numbers', () => {
  assert.equal(report.median([100, 9, 20, 10]), 15);
  assert.equal(report.spread([110, 90, 100]), 0.1);
});

test('a table is Markdown that lines up, with figures on the right', () => {
  const lines = ['| name | ops/s |', '| ---- | ----: |', '| a\\|b |     7 |'];
  assert.equal(report.formatTable(['name', 'ops/s'], [['a|b', '7']]), lines.join('\n'));
});

test('a row loses if it is behind in every run, and ties unless it clearly leads in each', () => {
  const leads = { behind: [0.5, 0.9], mixed: [0.9, 2], close: [1.01, 1.2], ahead: [1.1, 3], absent: [undefined, NaN] };
  const of = (...titles) =>
    lossesOf(
      'Time',
      titles.map((title) => [title, leads[title]]),
    );
  assert.deepEqual(of(...Object.keys(leads)), ['- **Time.** Loses in: behind. Ties in: mixed; close.']);
  assert.deepEqual(of('behind', 'behind', 'ahead'), ['- **Time.** Loses in every row but: ahead.']);
  assert.deepEqual(of('behind', 'absent'), ['- **Time.** Loses in every row.']);
  assert.deepEqual(of('ahead', 'absent'), []);
});
