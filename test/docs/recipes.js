// Runs the programs of a page of the manual as they stand there, with only their ports, files and times changed.
import assert from 'node:assert/strict';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { test } from 'node:test';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { serve } from '../support/sockets.js';
import { ts } from '../support/typescript.js';

/** The pages on which each section has one program, and each program a test. */
export const RECIPE_PAGES = ['recipes.md', 'recipes-answers.md', 'recipes-running.md', 'edge.md', 'http2.md'];

const folder = new URL('../../build/recipes/', import.meta.url);
mkdirSync(folder, { recursive: true });

/** Writes a file for a recipe, and gives its path. */
export function save(name, content) {
  const file = fileURLToPath(new URL(name, folder));
  writeFileSync(file, content);
  return file;
}

/**
 * Gives `recipe(title, rule, check)`, which declares a test of that section's program. `check` gets `start`, the test's
 * context, and the program.
 *
 * `start` runs the program in this process. Its arguments stand for the ports 9000 and 9001, and each is a listener for
 * node:http or has a `url`. It also gives the lines that the program prints.
 */
export function recipesOf(name) {
  const page = readFileSync(new URL(`../../docs/${name}`, import.meta.url), 'utf8');
  const codes = page.split(/^#+ /m).map((section) => /^(.*?)\n.*?^```ts\n(.*?)^```$/ms.exec(section)?.slice(1));
  const recipes = new Map(codes.filter(Boolean));
  const tested = new Set();
  let saved = 0;

  test(`every program of ${name} has a test`, () => {
    assert.deepEqual([...tested].sort(), [...recipes.keys()].sort());
    assert.equal(recipes.size, page.match(/^```ts$/gm).length);
  });

  function programOf(title) {
    let code = recipes.get(title);
    return {
      replace(text, by) {
        assert.ok(code.includes(text), `${title} has no ${text}`);
        code = code.replaceAll(text, by);
      },
      save(...upstreams) {
        const local = code
          .replace(/http:\/\/127\.0\.0\.1:(?:900(\d)|50051)/g, (_, i = 0) => upstreams[i].url)
          .replace(/port: (8080|8443)/, 'port: 0')
          .replace(/^(const server = )?await serve\(/m, 'export const server = await serve(');
        const options = { module: ts.ModuleKind.ESNext, target: ts.ScriptTarget.ES2022 };
        return save(`${name}-${saved++}.mjs`, ts.transpile(local, options));
      },
    };
  }

  return function recipe(title, rule, check) {
    tested.add(title);
    test(`${title}: ${rule}`, (t) => {
      const program = programOf(title);
      async function start(...given) {
        const upstreams = await Promise.all(given.map((each) => (each.url ? each : serve(t, each))));
        const printed = [];
        for (const method of ['log', 'warn', 'error']) {
          t.mock.method(console, method, (...words) => printed.push(words.length === 1 ? words[0] : words));
        }
        const { server } = await import(pathToFileURL(program.save(...upstreams)));
        t.after(() => server?.destroy());
        return { url: server?.url, upstreams, printed };
      }
      return check(start, t, program);
    });
  };
}
