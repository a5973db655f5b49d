/** Keeps the tables of a Markdown page in step with the results. */

const OPENING = /<!-- table:(\S+) -->/g;
const MARKED = /<!-- table:(\S+) -->(?:(?!<!-- table:)[^])*?<!-- \/table -->/g;

/** `page` with what stands between each `<!-- table:ID -->` and `<!-- /table -->` replaced by the table of that ID. */
export function fillTables(page: string, tables: ReadonlyMap<string, string>): string {
  const closed = new Set(Array.from(page.matchAll(MARKED), ({ index }) => index));
  for (const { index, 1: id } of page.matchAll(OPENING)) {
    if (!closed.has(index)) throw new Error(`The table ${id} is not closed. Put <!-- /table --> after it.`);
    if (!tables.has(id!)) throw new Error(`The results have no table ${id}, only: ${[...tables.keys()].join(', ')}.`);
  }
  return page.replace(
    MARKED,
    (_, id: string) => `<!-- table:${id} -->\n\n${tables.get(id)!.trim()}\n\n<!-- /table -->`,
  );
}
