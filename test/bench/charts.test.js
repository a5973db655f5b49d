import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { cpSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { test } from 'node:test';
import { Response, XmlElement } from 'entity-stream';
import { drawChart } from '../../build/bench/report/bar-chart.js';
import { fillTables } from '../../build/bench/report/markers.js';

const tables = new Map([['a', '| $& |']]);

test('a chart is well-formed, and its bars are in proportion', async () => {
  const bars = [100, 25].map((value) => ({ label: '<a> & b', value, text: String(value), highlighted: false }));
  const svg = drawChart({ title: 'a & b', captions: [], columns: 1, panels: [{ title: 'panel', bars }] });
  const root = await Response.from(svg, { headers: { 'content-type': 'image/svg+xml' } }).readEntity(XmlElement);
  const [long, short] = root.children.filter(({ name }) => name === 'rect').map(({ attributes }) => attributes.width);
  assert.equal((long / short).toFixed(1), '4.0');
});

test('only what stands between markers is replaced, and a second pass changes nothing', () => {
  const filled = fillTables('before\n<!-- table:a -->old<!-- /table -->\nafter', tables);
  assert.equal(filled, 'before\n<!-- table:a -->\n\n| $& |\n\n<!-- /table -->\nafter');
  assert.equal(fillTables(filled, tables), filled);
});

test('the published tables and charts are those of bench/results/', (t) => {
  const root = resolve(import.meta.dirname, '../..');
  const cwd = mkdtempSync(join(tmpdir(), 'charts-'));
  t.after(() => rmSync(cwd, { recursive: true }));
  const pages = ['BENCHMARKS.md', 'README.md'];
  for (const path of [...pages, 'bench/results']) cpSync(join(root, path), join(cwd, path), { recursive: true });
  const { status, stderr } = spawnSync(process.execPath, [join(root, 'build/bench/report/main.js')], { cwd });
  assert.equal(status, 0, String(stderr));
  for (const path of [...pages, 'docs/charts/gateway.svg', 'docs/charts/strategies.svg']) {
    assert.equal(readFileSync(join(root, path), 'utf8'), readFileSync(join(cwd, path), 'utf8'), path);
  }
});

test('an unknown or unclosed marker is refused', () => {
  assert.throws(() => fillTables('<!-- table:b --><!-- /table -->', tables), /no table b, only: a/);
  assert.throws(() => fillTables('<!-- table:a --> prose <!-- table:a --><!-- /table -->', tables), /not closed/);
});
