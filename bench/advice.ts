/** What to choose, in the figures of one or more runs. */
import { formatRange, formatRatio } from './report.ts';
import { rowsOf, type TableResult, timeOver } from './results.ts';

const BODY = '64 KiB';

/** A line of advice, around how many times as long `name` took as `other` in the table `id`. */
type Rule = [id: string, name: string, other: string, sentence: (times: string) => string];

const RULES: readonly Rule[] = [
  [
    'strategies-socket-once',
    'caching',
    'raw',
    (times) => `To pass a body on, stream it raw. Parsing it takes ${times} as long.`,
  ],
  [
    'strategies-socket-once',
    'preview',
    'raw',
    (times) => `To decide on its start, use \`preview\`, which takes ${times} as long as raw.`,
  ],
  [
    'strategies-socket-once',
    'tap',
    'raw',
    (times) => `To see all of it while it passes, use \`tap\`, which takes ${times} as long as raw.`,
  ],
  [
    'strategies-socket-several',
    'buffering',
    'caching',
    (times) =>
      `For its value, keep caching, the default. Parsing a buffer for each of three uses takes ${times} as long.`,
  ],
  [
    'strategies-socket-once',
    'buffering',
    'caching',
    (times) =>
      `For its value and its exact bytes, buffer it and read it once, which takes ${times} as long as caching.`,
  ],
  [
    'peers-field',
    'JSON.parse',
    'JsonDocument',
    (times) => `For one field, read a \`JsonDocument\`. \`JSON.parse\` takes ${times} as long.`,
  ],
];

/** A Markdown list with a line for each rule whose rows were measured, or `''` if none was. */
export function adviceOf(runs: readonly (readonly TableResult[])[]): string {
  const lines = RULES.flatMap(([id, name, other, sentence]) => {
    const ratios = runs.flatMap((tables) => timeOver(rowsOf(tables, id), BODY, name, other) ?? []);
    return ratios.length > 0 ? [`- ${sentence(formatRange(ratios, formatRatio))}`] : [];
  });
  return lines.length > 0 ? `What to choose, by the figures for a JSON body of ${BODY}:\n\n${lines.join('\n')}` : '';
}
