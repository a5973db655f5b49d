import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { join, resolve, sep } from 'node:path';
import { test } from 'node:test';
import { programOf, ts } from '../support/typescript.js';

const here = import.meta.dirname;
const root = resolve(here, '../..');
const program = programOf(
  readdirSync(here)
    .filter((name) => name.endsWith('.ts'))
    .map((name) => join(here, name)),
  {
    strict: true,
    exactOptionalPropertyTypes: true,
    skipLibCheck: false,
    noEmit: true,
    target: ts.ScriptTarget.ES2022,
    module: ts.ModuleKind.NodeNext,
    lib: ['lib.es2022.d.ts'],
    types: ['node'],
    typeRoots: [join(root, 'node_modules/@types')],
  },
);

/** The compiler's complaints about the files in `folder`. Those of other packages are not checked. */
function complaintsIn(folder) {
  const files = program.getSourceFiles().filter(({ fileName }) => resolve(fileName).startsWith(folder + sep));
  assert.ok(files.length > 1, `nothing was compiled in ${folder}`);
  const diagnostics = files.flatMap((file) => [
    ...program.getSyntacticDiagnostics(file),
    ...program.getSemanticDiagnostics(file),
  ]);
  const host = { getCanonicalFileName: String, getCurrentDirectory: () => root, getNewLine: () => '\n' };
  return ts.formatDiagnostics([...program.getOptionsDiagnostics(), ...diagnostics], host);
}

test('the declarations are whole without their internal names', () => {
  assert.equal(complaintsIn(join(root, 'dist')), '');
});

test('readEntity infers its result, and providers fit as users write them', () => {
  assert.equal(complaintsIn(here), '');
});
