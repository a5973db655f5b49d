/** Names the rows of the published tables in which this package does not lead, so that no measurement can hide one. */

/** A row, and in each run how many times as well this package did as the other. */
export type Lead = [title: string, leads: (number | undefined)[]];

/** What every run must show for a lead to count as one. */
const CLEAR = 1.05;

/** A line of a Markdown list, or none if `what` leads in every row that was measured. */
export function lossesOf(what: string, all: readonly Lead[]): string[] {
  const rows = all
    .map(([title, leads]) => ({ title, leads: leads.filter((lead): lead is number => Number.isFinite(lead)) }))
    .filter(({ leads }) => leads.length > 0);
  const lost = rows.filter(({ leads }) => Math.max(...leads) < 1);
  const others = rows.filter((row) => !lost.includes(row));
  const tied = others.filter(({ leads }) => Math.min(...leads) < CLEAR);
  const list = (some: typeof rows): string => some.map(({ title }) => title).join('; ');

  const sentences = [];
  if (lost.length > 0 && others.length === 0) sentences.push('Loses in every row.');
  else if (lost.length > others.length) sentences.push(`Loses in every row but: ${list(others)}.`);
  else if (lost.length > 0) sentences.push(`Loses in: ${list(lost)}.`);
  if (tied.length > 0) sentences.push(`Ties in: ${list(tied)}.`);
  return sentences.length > 0 ? [`- **${what}.** ${sentences.join(' ')}`] : [];
}
