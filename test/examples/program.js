import { spawn } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { eventually } from '../support/data.js';

/** Runs the example `name` on any free port until the test `t` ends. `printed()` gives its output so far. */
export async function runExample(t, name) {
  const file = fileURLToPath(new URL(`../../build/examples/${name}.js`, import.meta.url));
  const child = spawn(process.execPath, [file, '0'], { stdio: ['ignore', 'pipe', 'inherit'] });
  t.after(() => child.kill());
  let output = '';
  child.stdout.on('data', (piece) => (output += piece));
  await eventually(() => output.endsWith('\n'), `${name} prints its address`);
  return { url: /http:\/\/127\.0\.0\.1:\d+/.exec(output)[0], printed: () => output };
}
