// A reporter for `node --test` that prints each failure as it happens, and then one line of counts.
import { relative } from 'node:path';
import { inspect } from 'node:util';

export default async function* report(events) {
  const counts = { passed: 0, failed: 0, skipped: 0 };
  /** What each file has printed. It is shown only with a failure, since it is all that a crash leaves behind. */
  const printed = new Map();

  for await (const { type, data } of events) {
    if (type === 'test:stdout' || type === 'test:stderr') {
      printed.set(pathOf(data), (printed.get(pathOf(data)) ?? '') + data.message);
    } else if (type === 'test:diagnostic' && data.message.match(/^(Error|Warning):/)) {
      // This is how the runner tells of an error that came after its test had ended.
      yield `${data.message}\n`;
    } else if (type === 'test:pass' || type === 'test:fail') {
      const outcome = outcomeOf(type, data);
      if (outcome !== undefined) counts[outcome]++;
      if (outcome !== 'failed') continue;
      // The runner of Node 22 would exit with 0 after a suite's hook has failed.
      process.exitCode = 1;
      yield describe(data, printed.get(pathOf(data)) ?? '');
      printed.delete(pathOf(data));
    }
  }
  yield `${counts.passed} passed, ${counts.failed} failed, ${counts.skipped} skipped\n`;
}

/** What a result counts as. A suite, or a test whose subtests have failed, only repeats what those have said. */
function outcomeOf(type, { skip, todo, details }) {
  if (skip !== undefined || todo !== undefined) return 'skipped';
  if (type === 'test:fail') return details.error.failureType === 'subtestsFailed' ? undefined : 'failed';
  return details.type === 'suite' ? undefined : 'passed';
}

function pathOf({ file }) {
  return file === undefined ? '' : relative('.', file);
}

function describe(data, output) {
  const { error } = data.details;
  const reason = error.cause ?? error;
  const text = `${output}${typeof reason === 'string' ? reason : inspect(reason)}`;
  return `FAIL ${pathOf(data)}:${data.line ?? 1} ${data.name}\n${text.replace(/^/gm, '    ')}\n\n`;
}
