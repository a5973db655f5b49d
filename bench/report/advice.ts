/** What to choose, in the figures of one or more runs. */
import { rowsOf, type StallRow, type TableResult, timeOver } from '../in-process/results.ts';
import { DASH, formatDuration, formatRange, formatRatio } from './format.ts';

const ONCE = 'strategies-socket-once';
const SEVERAL = 'strategies-socket-several';
export const STALLS = 'strategies-socket-stalls';

/** Markdown lists with the lines whose rows were measured, or `''` if none was. */
export function adviceOf(runs: readonly (readonly TableResult[])[]): string {
  const large = runs.flatMap((tables) => rowsOf<StallRow>(tables, STALLS));
  const times = (id: string, name: string, other: string): string => {
    const body = id === STALLS ? (large[0]?.group ?? '') : '64 KiB';
    return formatRange(
      runs.map((tables) => timeOver(rowsOf(tables, id), body, name, other)),
      formatRatio,
    );
  };
  const stall = (name: string): string =>
    formatRange(
      large.map((row) => (row.name === name ? row.stallMs : null)),
      formatDuration,
    );

  const lists = {
    'What to choose, by the figures for a JSON body of 64 KiB:': [
      `To pass a body on, stream it raw. Parsing it takes ${times(ONCE, 'caching', 'raw')} as long.`,
      `To decide on its start, use \`preview\`, which takes ${times(ONCE, 'preview', 'raw')} as long as raw.`,
      `To see all of it while it passes, use \`tap\`, which takes ${times(ONCE, 'tap', 'raw')} as long as raw.`,
      `For its value, keep caching, the default. Parsing a buffer for each of three uses takes ${times(SEVERAL, 'buffering', 'caching')} as long.`,
      `For its value and its exact bytes, buffer it and read it once, which takes ${times(ONCE, 'buffering', 'caching')} as long as caching.`,
      `For one field, read a \`JsonDocument\`. \`JSON.parse\` takes ${times('peers-field', 'JSON.parse', 'JsonDocument')} as long.`,
    ],
    [`For one of ${large[0]?.group}, choose by the stall, which is how long it keeps every other request waiting:`]: [
      `Do not parse it whole, which stalls for ${stall('caching')}. Streaming it raw stalls for ${stall('raw')}.`,
      `For one field, read a \`JsonDocument\`, which stalls for ${stall('JsonDocument')}.`,
      `For its records, use \`jsonValues\`, which stalls for ${stall('jsonValues')} and takes ${times(STALLS, 'jsonValues', 'caching')} as long as parsing it whole.`,
      `Spill it if you need all its bytes and memory may not hold them. That takes ${times(STALLS, 'spilling', 'buffering unparsed')} as long as a buffer in memory, and stalls for ${stall('spilling')}.`,
    ],
  };
  const isMeasured = (line: string): boolean => !line.includes(` ${DASH}`);
  return Object.entries(lists)
    .map(([opening, lines]) => [`${opening}\n`, ...lines.filter(isMeasured)])
    .flatMap((list) => (list.length > 1 ? list.join('\n- ') : []))
    .join('\n\n');
}
