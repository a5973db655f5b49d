/** What a table of the benchmark is, and the one that compares contenders by speed. */
import { check, type Group } from './contender.ts';
import type { Figures, SpeedRow, TableResult } from './results.ts';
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

/** It times the contenders that the filter wants, once each has passed its check. */
export function speedTable(kind: 'speed' | 'race', heading: Heading, groups: () => Group[]): Table {
  const measure = async ({ effort, wants, announce }: Run): Promise<Figures> => {
    const rows: SpeedRow[] = [];
    for (const { label, bytes, contenders: all } of groups()) {
      const contenders = all.filter(({ name }) => wants(label, name));
      if (contenders.length === 0) continue;
      announce(label);
      for (const contender of contenders) await check(contender);
      for (const [i, timing] of (await time(contenders, effort)).entries()) {
        const megabytesPerSecond = (timing.opsPerSecond * bytes) / 1e6;
        rows.push({ group: label, name: contenders[i]!.name, megabytesPerSecond, ...timing });
      }
    }
    return { kind, rows };
  };
  return { ...heading, measure };
}
