// Installs the package as a stranger would, from its tarball and from the last commit, and uses it.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';

const root = process.cwd();
const tool = (name: string): string => join(root, 'node_modules', '.bin', name);

function run(cwd: string, command: string, ...args: string[]): string {
  try {
    return execFileSync(command, args, { cwd, encoding: 'utf8', stdio: 'pipe', timeout: 600_000 });
  } catch (error) {
    console.error((error as { stdout?: string }).stdout);
    throw error;
  }
}

/** One request to an upstream through `handler`, and one through `serve`. It is valid JavaScript and TypeScript. */
const GATEWAY = `
const upstream = http.createServer((req, res) => req.pipe(res)).listen(0, '127.0.0.1', async () => {
  const client = new Client('http://127.0.0.1:' + Object(upstream.address()).port);
  const listener = handler(async (request) => {
    await request.bufferEntity();
    const size = (await request.readEntity(String)).length;
    return Response.fromResponse(await client.forward(request)).header('x-size', size).build();
  });
  const server = await serve(async (request) => {
    const body = await request.readEntity(JsonDocument);
    body.set('seen', true);
    return client.forward(request, { entity: body });
  });
  const gateway = http.createServer(listener).listen(0, '127.0.0.1', async () => {
    const answer = await fetch('http://127.0.0.1:' + Object(gateway.address()).port, { method: 'POST', body: 'hello' });
    console.log(answer.headers.get('x-size'), await answer.text());
    const changed = await fetch(server.url, { method: 'POST', body: '{"id":9007199254740993}' });
    console.log(await changed.text());
    await server.close();
    process.exit();
  });
});
`;
const PRINTED = '5 hello\n{"id":9007199254740993,"seen":true}\n';
const NAMES = '{ Client, handler, JsonDocument, Response, serve }';
const IMPORTS = `import * as http from 'node:http';\nimport ${NAMES} from 'entity-stream';`;
const REQUIRES = `const http = require('node:http');\nconst ${NAMES} = require('entity-stream');`;

function checkInstall(folder: string, specifier: string): void {
  mkdirSync(folder);
  writeFileSync(join(folder, 'package.json'), '{ "private": true }');
  run(folder, 'npm', 'install', '--no-audit', '--no-fund', specifier);
  const installed = readdirSync(join(folder, 'node_modules')).filter((name) => !name.startsWith('.'));
  assert.deepEqual(installed, ['entity-stream'], 'it brings no other package');

  const programs = { 'a.mjs': IMPORTS, 'b.cjs': REQUIRES, 'c.mts': IMPORTS, 'd.cts': IMPORTS };
  for (const [name, imports] of Object.entries(programs)) writeFileSync(join(folder, name), imports + GATEWAY);
  for (const name of ['a.mjs', 'b.cjs']) assert.equal(run(folder, process.execPath, name), PRINTED);

  const strict = ['--noEmit', '--strict', '--exactOptionalPropertyTypes', '--module', 'nodenext', '--target', 'es2022'];
  const nodeTypes = ['--typeRoots', join(root, 'node_modules', '@types'), '--types', 'node'];
  for (const lib of ['es2022', 'es2022,dom']) {
    run(folder, tool('tsc'), ...strict, ...nodeTypes, '--lib', lib, 'c.mts', 'd.cts');
  }
}

const scratch = mkdtempSync(join(tmpdir(), 'entity-stream-'));
try {
  const packed = run(root, 'npm', 'pack', '--json', '--silent', '--pack-destination', scratch);
  const [{ filename, files }] = JSON.parse(packed) as [{ filename: string; files: { path: string }[] }];
  const tarball = join(scratch, filename);
  const needed = /^(package\.json|README\.md|LICENSE|dist\/.+\.(js|d\.ts))$/;
  const strays = files.map(({ path }) => path).filter((path) => !needed.test(path));
  assert.deepEqual(strays, [], 'the tarball holds only what users need');

  run(root, tool('publint'), 'run', '--strict', tarball);
  // The package is ES modules alone, which every supported Node can also require.
  run(root, tool('attw'), '--profile', 'esm-only', tarball);
  console.log(`The tarball has ${files.length} files, and passes publint and Are The Types Wrong.`);

  checkInstall(join(scratch, 'from-tarball'), tarball);
  console.log('From the tarball it runs handler and serve, by import and by require, and type-checks.');
  checkInstall(join(scratch, 'from-git'), `git+${pathToFileURL(root).href}`);
  console.log('From git it does the same.');
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
