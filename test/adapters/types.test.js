import assert from 'node:assert/strict';
import { test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { programOf, ts } from '../support/typescript.js';

const USAGE = fileURLToPath(new URL('usage.ts', import.meta.url));

for (const libs of [['es2023'], ['es2023', 'dom']]) {
  test(`the adapters' types fit the real things with lib ${libs}`, () => {
    const { options } = ts.convertCompilerOptionsFromJson(
      { strict: true, module: 'nodenext', target: 'es2023', lib: libs, types: ['node'] },
      '.',
    );
    const program = programOf([USAGE], options);
    const ours = program.getSourceFiles().filter(({ fileName }) => !fileName.includes('/node_modules/'));
    const faults = ours.flatMap((file) => program.getSemanticDiagnostics(file));
    assert.deepEqual(
      faults.map(({ messageText }) => ts.flattenDiagnosticMessageText(messageText, '\n')),
      [],
    );
  });
}
