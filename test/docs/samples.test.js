// Every `ts` block of the manual must compile. One that begins with an import stands alone and is run too: it must
// print what its `// =>` comments say, or, if it listens, pass a request through to its upstream. The recipes
// have tests of their own.
import assert from 'node:assert/strict';
import { execFile, spawn } from 'node:child_process';
import { hash } from 'node:crypto';
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { basename, dirname, join, resolve } from 'node:path';
import { test } from 'node:test';
import { promisify } from 'node:util';
import * as api from 'entity-stream';
import { eventually } from '../support/data.js';
import { ask, listen, serve } from '../support/sockets.js';
import { programOf, ts } from '../support/typescript.js';
import { RECIPE_PAGES } from './recipes.js';

const root = resolve(import.meta.dirname, '../..');
const folder = join(root, 'build', 'samples');
const manual = readdirSync(join(root, 'docs')).filter((name) => name.endsWith('.md'));
const pages = ['README.md', 'BENCHMARKS.md', ...manual.map((name) => `docs/${name}`)];
const read = (page) => readFileSync(join(root, page), 'utf8');

/** What a fragment may take for granted. */
const CONTEXT = `import { ${Object.keys(api).join(', ')} } from 'entity-stream';
declare const upstream: Client;
declare const request: Request;
`;

const samples = pages.flatMap((page) =>
  [...read(page).matchAll(/^```ts\n(.*?)^```$/gms)].map(([, code], i) => ({
    name: `${page.replace(/\W/g, '-')}-${i + 1}`,
    page,
    code,
    standsAlone: code.startsWith('import '),
  })),
);
rmSync(folder, { recursive: true, force: true });
mkdirSync(folder, { recursive: true });

function save(name, code) {
  writeFileSync(join(folder, name), code);
  return join(folder, name);
}

const saveAsJavaScript = (name, code) =>
  save(`${name}.mjs`, ts.transpile(code, { module: ts.ModuleKind.ESNext, target: ts.ScriptTarget.ES2022 }));

test('every sample compiles in a strict project', () => {
  assert.ok(samples.length > 10);
  const files = samples.map(({ name, code, standsAlone }) => save(`${name}.ts`, standsAlone ? code : CONTEXT + code));
  const options = { strict: true, noEmit: true, skipLibCheck: true, types: ['node'], module: ts.ModuleKind.NodeNext };
  const faults = ts.getPreEmitDiagnostics(programOf(files, options));
  assert.equal(ts.formatDiagnostics(faults, ts.createCompilerHost(options)), '');
});

for (const { name, page, code } of samples.filter(
  (sample) => sample.standsAlone && !RECIPE_PAGES.includes(basename(sample.page)),
)) {
  if (!code.includes('8080')) {
    test(`${name} prints what it says`, async () => {
      const promised = [...code.matchAll(/\/\/ => (.*)$/gm)].map(([, line]) => `${line}\n`).join('');
      const env = { ...process.env, FORCE_COLOR: '0' };
      const { stdout } = await promisify(execFile)(process.execPath, [saveAsJavaScript(name, code)], { env });
      assert.ok(promised);
      assert.equal(stdout, promised);
    });
    continue;
  }
  test(`${name} is a working gateway`, async (t) => {
    const upstream = await serve(t, (req, res) => req.pipe(res));
    const { server, port, url } = await listen(t, createServer());
    await promisify(server.close).call(server);
    const file = saveAsJavaScript(name, code.replaceAll('8080', port).replace('http://127.0.0.1:9000', upstream.url));
    const child = spawn(process.execPath, [file], { stdio: ['ignore', 'pipe', 'inherit'] });
    let printed = '';
    child.stdout.on('data', (piece) => (printed += piece));
    t.after(() => child.kill());
    let answer;
    await eventually(async () => (answer = await ask(url, { method: 'POST', body: '{"id": 7}' }).catch(() => {})));
    assert.deepEqual([answer.status, answer.text], [200, '{"id": 7}']);
    if (page === 'README.md') await eventually(() => printed === `/ ${hash('sha256', answer.body)}\n`);
  });
}

test('every link between pages leads somewhere', () => {
  const anchorsOf = (file) =>
    [...readFileSync(file, 'utf8').matchAll(/^#+ (.*)$/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
  for (const page of pages) {
    for (const [, path, anchor] of read(page).matchAll(/\]\((?!https:)([^)#]*)(?:#([^)]*))?\)/g)) {
      const target = path ? join(root, dirname(page), path) : join(root, page);
      assert.ok(existsSync(target), `${page} links to ${path}`);
      if (anchor) assert.ok(anchorsOf(target).includes(anchor), `${page} links to ${path}#${anchor}`);
    }
  }
});
