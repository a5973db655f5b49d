/** What a table of the benchmark is, and those that compare contenders. */
import { KIB } from '../shared/bodies.ts';
import { check, type Contender, type Group } from './contender.ts';
import type { Figures, SpeedRow, TableResult } from './results.ts';
import { timeStalls } from './stalls.ts';
import { type Effort, time } from './timing.ts';

/** What a table is told of the run. */
export interface Run {
  readonly effort: Effort;
  /** Whether the filter lets a row through. */
  readonly wants: (group: string, name: string) => boolean;
  readonly announce: (group: string) => void;
}

export type Heading = Pick<TableResult, 'id' | 'title' | 'heads'>;

export interface Table extends Heading {
  readonly measure: (run: Run) => Promise<Figures>;
}

/** Tables on one question, and the lines that say how to read them. */
export interface Suite {
  readonly tables: readonly Table[];
  readonly notes: string;
}

/** The contenders that the filter wants, each of which has passed its check. */
async function checked({ label, contenders }: Group, { wants, announce }: Run): Promise<Contender[]> {
  const wanted = contenders.filter(({ name }) => wants(label, name));
  if (wanted.length > 0) announce(label);
  for (const contender of wanted) await check(contender);
  return wanted;
}

export function stallTable(heading: Heading, groupOf: () => Group): Table {
  const measure = async (run: Run): Promise<Figures> => {
    const group = groupOf();
    const rows = await timeStalls(await checked(group, run), run.effort.rounds);
    return { kind: 'stall', rows: rows.map((row) => ({ group: group.label, ...row })) };
  };
  return { ...heading, measure };
}

export function speedTable(kind: 'speed' | 'race', heading: Heading, groups: () => Group[]): Table {
  const measure = async (run: Run): Promise<Figures> => {
    const rows: SpeedRow[] = [];
    for (const group of groups()) {
      const { label, bytes } = group;
      const contenders = await checked(group, run);
      if (contenders.length === 0) continue;
      // A race over a small body is all JavaScript, which V8 must first have compiled.
      const warmUpMs = run.effort.warmUpMs * (kind === 'race' && bytes <= KIB ? 4 : 1);
      for (const [i, timing] of (await time(contenders, { ...run.effort, warmUpMs })).entries()) {
        const megabytesPerSecond = (timing.opsPerSecond * bytes) / 1e6;
        rows.push({ group: label, name: contenders[i]!.name, megabytesPerSecond, ...timing });
      }
    }
    return { kind, rows };
  };
  return { ...heading, measure };
}
