/** Figures, tables and progress as text. */

/** The value below which `fraction` of the values lie, interpolated between neighbours. NaN for no values. */
export function quantile(values: ArrayLike<number>, fraction: number): number {
  const sorted = Float64Array.from(values).sort();
  const rank = (sorted.length - 1) * fraction;
  const below = sorted[Math.floor(rank)] ?? NaN;
  const above = sorted[Math.ceil(rank)] ?? NaN;
  return below + (above - below) * (rank - Math.floor(rank));
}

export function median(values: ArrayLike<number>): number {
  return quantile(values, 0.5);
}

/** Half the distance from the lowest value to the highest, as a fraction of the median: 0.03 reads "±3%". */
export function spread(values: ArrayLike<number>): number {
  const range = quantile(values, 1) - quantile(values, 0);
  return range === 0 ? 0 : range / 2 / median(values);
}

/** Stands for a figure that does not apply or was not measured. Each formatter gives it for `null` and NaN. */
export const DASH = '-';

type Figure = number | null | undefined;

const isKnown = (value: Figure): value is number => Number.isFinite(value);

/** Three significant digits, with separators: 0.512, 12.3, 1,230,000. */
export function formatNumber(value: Figure): string {
  return isKnown(value) ? value.toLocaleString('en-US', { maximumSignificantDigits: 3 }) : DASH;
}

/** A fraction as a percentage: 0.031 is "3.1%". */
export function formatPercent(fraction: Figure): string {
  return isKnown(fraction) ? `${(fraction * 100).toFixed(1)}%` : DASH;
}

export function formatRatio(ratio: Figure): string {
  return isKnown(ratio) ? `${ratio.toFixed(ratio < 10 ? 2 : 1)}x` : DASH;
}

export function formatDuration(milliseconds: Figure): string {
  return isKnown(milliseconds) ? inUnits(milliseconds * 1e6, 1000, ['ns', 'µs', 'ms', 's']) : DASH;
}

export function formatBytes(bytes: Figure): string {
  return isKnown(bytes) ? inUnits(Math.round(bytes), 1024, ['B', 'KiB', 'MiB', 'GiB']) : DASH;
}

/** From the lowest known figure to the highest, with a unit that both share given once: "1.50–1.75x". */
export function formatRange(figures: readonly Figure[], format: (figure: number) => string): string {
  const known = figures.filter(isKnown);
  if (known.length === 0) return DASH;
  const [low, high] = [format(Math.min(...known)), format(Math.max(...known))];
  if (low === high) return low;
  const unitOf = (text: string): string => /[^\d]*$/.exec(text)![0];
  return `${unitOf(low) === unitOf(high) ? low.slice(0, low.length - unitOf(low).length) : low}–${high}`;
}

function inUnits(value: number, step: number, [unit, ...larger]: string[]): string {
  // From 999.5 on, three digits would round to 1,000.
  if (Math.abs(value) < 999.5 || larger.length === 0) return `${formatNumber(value)} ${unit}`;
  return inUnits(value / step, step, larger);
}

/**
 * A Markdown table, padded so that it also lines up in a terminal. The first `textColumns` columns are aligned left,
 * and the rest, which hold figures, right.
 */
export function formatTable(head: readonly string[], rows: readonly (readonly string[])[], textColumns = 1): string {
  const cells = [head, ...rows].map((row) => head.map((_, i) => (row[i] ?? '').replaceAll('|', '\\|')));
  const widths = head.map((_, i) => Math.max(3, ...cells.map((row) => row[i]!.length)));
  const rule = widths.map((width, i) => (i < textColumns ? '-'.repeat(width) : `${'-'.repeat(width - 1)}:`));
  const pad = (cell: string, i: number) => (i < textColumns ? cell.padEnd(widths[i]!) : cell.padStart(widths[i]!));
  return cells
    .toSpliced(1, 0, rule)
    .map((row) => `| ${row.map(pad).join(' | ')} |`)
    .join('\n');
}

/** A table with a column for each function of `columns`, but for those that have no figure in any row. */
export function tableOf<Row>(
  rows: readonly Row[],
  columns: Record<string, (row: Row) => string>,
  textColumns = 1,
): string {
  const shown = Object.entries(columns).filter(
    ([, cell], i) => i < textColumns || rows.some((row) => cell(row) !== DASH),
  );
  return formatTable(
    shown.map(([head]) => head),
    rows.map((row) => shown.map(([, cell]) => cell(row))),
    textColumns,
  );
}

/** Says on stderr what is running: in place on a terminal, and a line at a time elsewhere. `''` clears the line. */
export function progress(text: string): void {
  if (process.stderr.isTTY) process.stderr.write(`\r\x1b[K${text.slice(0, process.stderr.columns - 1)}`);
  else if (text) process.stderr.write(`${text}\n`);
}
