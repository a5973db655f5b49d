/** What to choose, in the figures of one or more runs. */
import { formatRange, formatRatio } from './format.ts';
import { rowsOf, type TableResult, timeOver } from '../in-process/results.ts';

const BODY = '64 KiB';

const ONCE = 'strategies-socket-once';
const SEVERAL = 'strategies-socket-several';

/** Lines of advice. `#` stands for how many times as long `name` took as `other` in the table `id`. */
const RULES: readonly [id: string, name: string, other: string, sentence: string][] = [
  [ONCE, 'caching', 'raw', 'To pass a body on, stream it raw. Parsing it takes # as long.'],
  [ONCE, 'preview', 'raw', 'To decide on its start, use `preview`, which takes # as long as raw.'],
  [ONCE, 'tap', 'raw', 'To see all of it while it passes, use `tap`, which takes # as long as raw.'],
  [
    SEVERAL,
    'buffering',
    'caching',
    'For its value, keep caching, the default. Parsing a buffer for each of three uses takes # as long.',
  ],
  [
    ONCE,
    'buffering',
    'caching',
    'For its value and its exact bytes, buffer it and read it once, which takes # as long as caching.',
  ],
  ['peers-field', 'JSON.parse', 'JsonDocument', 'For one field, read a `JsonDocument`. `JSON.parse` takes # as long.'],
];

/** A Markdown list with a line for each rule whose rows were measured, or `''` if none was. */
export function adviceOf(runs: readonly (readonly TableResult[])[]): string {
  const lines = RULES.flatMap(([id, name, other, sentence]) => {
    const ratios = runs.flatMap((tables) => timeOver(rowsOf(tables, id), BODY, name, other) ?? []);
    return ratios.length > 0 ? [`- ${sentence.replace('#', formatRange(ratios, formatRatio))}`] : [];
  });
  return lines.length > 0 ? `What to choose, by the figures for a JSON body of ${BODY}:\n\n${lines.join('\n')}` : '';
}
