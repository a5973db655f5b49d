/** Draws panels of horizontal bars as SVG. */

export interface Bar {
  readonly label: string;
  readonly value: number;
  /** Written after the bar. */
  readonly text: string;
  readonly highlighted: boolean;
}

/** Bars on one scale, which starts at zero. */
export interface Panel {
  readonly title: string;
  readonly bars: readonly Bar[];
}

export interface Chart {
  readonly title: string;
  readonly captions: readonly string[];
  readonly columns: number;
  readonly panels: readonly Panel[];
}

// A page's theme cannot be seen from inside an image. These have a contrast of about 4 on white and on near-black.
const INK = '#737d87';
const ACCENT = '#2b7de9';

const WIDTH = 880;
const MARGIN = 8;
const GUTTER = 20;
const LINE = 21;
const BAR = 14;
/** A generous width for a character of 13px text, whichever font the viewer has. */
const CHARACTER = 7.4;

export function drawChart({ title, captions, columns, panels }: Chart): string {
  const bars = panels.flatMap((panel) => panel.bars);
  const panelWidth = (WIDTH - 2 * MARGIN - (columns - 1) * GUTTER) / columns;
  const labelWidth = widthOf(bars.map(({ label }) => label));
  const barWidth = panelWidth - labelWidth - widthOf(bars.map(({ text }) => text));

  const parts = [text(MARGIN, 24, title, 'font-size="18" font-weight="bold"')];
  let top = 28;
  for (const caption of captions) parts.push(text(MARGIN, (top += 18), caption));
  for (let first = 0; first < panels.length; first += columns) {
    const row = panels.slice(first, first + columns);
    top += 34;
    for (const [i, panel] of row.entries()) {
      const left = MARGIN + i * (panelWidth + GUTTER);
      parts.push(text(left, top, panel.title, 'font-size="14" font-weight="bold"'));
      parts.push(...drawBars(panel.bars, left + labelWidth, top, barWidth));
    }
    top += LINE * Math.max(...row.map((panel) => panel.bars.length));
  }
  const height = top + 2 * MARGIN;
  return `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${height}" viewBox="0 0 ${WIDTH} ${height}" role="img" font-family="Helvetica, Arial, sans-serif" font-size="13" fill="${INK}">
<title>${escape(title)}</title>
${parts.join('\n')}
</svg>
`;
}

function drawBars(bars: readonly Bar[], left: number, top: number, width: number): string[] {
  const most = Math.max(...bars.map(({ value }) => value)) || 1;
  return bars.flatMap((bar, i) => {
    const y = top + (i + 1) * LINE;
    const length = Math.max(1, Math.round((bar.value / most) * width));
    const fill = `fill="${bar.highlighted ? ACCENT : INK}"`;
    return [
      text(left - 6, y, bar.label, `text-anchor="end" ${fill}`),
      `<rect x="${Math.round(left)}" y="${y - BAR + 2}" width="${length}" height="${BAR}" ${fill}/>`,
      text(left + length + 6, y, bar.text, fill),
    ];
  });
}

function widthOf(texts: readonly string[]): number {
  return 6 + CHARACTER * Math.max(0, ...texts.map(({ length }) => length));
}

function text(x: number, y: number, content: string, attributes = ''): string {
  return `<text x="${Math.round(x)}" y="${y}"${attributes && ` ${attributes}`}>${escape(content)}</text>`;
}

function escape(content: string): string {
  return content.replaceAll('&', '&amp;').replaceAll('<', '&lt;').replaceAll('>', '&gt;');
}
