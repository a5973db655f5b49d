/** The XML reader beside fast-xml-parser. */
import { Response, XmlElement } from 'entity-stream';
import { XMLParser } from 'fast-xml-parser';
import { feed, type FeedEntry, KIB } from '../../shared/bodies.ts';
import type { Contender, Group } from '../contender.ts';
import { speedTable, type Suite } from '../table.ts';

interface ParsedFeed {
  feed: { entry: { title: { '#text': string }; link: { '@_href': string } }[] };
}

const named = (parent: XmlElement, name: string): XmlElement[] =>
  parent.children.filter((child): child is XmlElement => child instanceof XmlElement && child.name === name);

function groups(): Group[] {
  const { body, entries } = feed(64 * KIB);
  const { bytes, headers } = body;
  const parser = new XMLParser({ ignoreAttributes: false, parseTagValue: false });
  const contenders: Contender[] = [
    {
      name: 'entity-stream',
      run: async (use) => use(await Response.from(bytes, { headers }).readEntity(XmlElement)),
      normalize: (root: XmlElement): FeedEntry[] =>
        named(root, 'entry').map((entry) => ({
          title: named(entry, 'title')[0]!.text,
          href: named(entry, 'link')[0]!.attributes.href!,
        })),
      expected: [entries],
    },
    {
      name: 'fast-xml-parser',
      run: (use) => Promise.resolve(use(parser.parse(bytes.toString()))),
      normalize: (parsed: ParsedFeed): FeedEntry[] =>
        parsed.feed.entry.map(({ title, link }) => ({ title: title['#text'], href: link['@_href'] })),
      expected: [entries],
    },
  ];
  return [{ label: '64 KiB', bytes: body.size, contenders }];
}

export function xml(): Suite {
  const table = speedTable('race', { id: 'xml', title: 'Parse an Atom feed', heads: ['library', 'body'] }, groups);
  return {
    tables: [table],
    notes: `
- Both go from bytes to a tree with attributes, and leave values as strings.
  fast-xml-parser runs without its validation, and resolves no namespaces.`,
  };
}
