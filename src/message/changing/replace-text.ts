import { checkType, show } from '../../base/arguments.ts';
import { ProcessingError } from '../../base/errors.ts';
import { isSingleByte } from '../../formats/charsets/decoding.ts';
import { singleByteEncoder } from '../../formats/charsets/encoding.ts';
import { encodingOf } from '../../formats/charsets/label.ts';
import { INVALID, singleByteTable } from '../../formats/charsets/tables.ts';
import { type Replacement, Replacer } from '../../formats/replacer.ts';
import type { Message } from '../message.ts';
import { change } from './change.ts';
import { hasUtf8Mark } from './mark.ts';

type Pair = readonly [from: string, to: string];

export function replaceText(
  message: Message,
  texts: Readonly<Record<string, string>> | ReadonlyMap<string, string>,
): void {
  const pairs = pairsOf(texts);
  change(message, () => {
    const { mediaType } = message;
    // An event stream is UTF-8, whatever its label says.
    const declared = inCharset(pairs, mediaType?.essence === 'text/event-stream' ? undefined : mediaType?.charset);
    return async (old, out) => {
      const stream = old.stream();
      // A mark overrules the charset, as it does for a browser and for text().
      const replacer = new Replacer((await hasUtf8Mark(stream)) ? inCharset(pairs, undefined) : declared);
      await out.each(stream.channel, async (piece) => {
        for (let at = 0; at < piece.length; await out.sendBatch()) {
          const count = replacer.write(piece.subarray(at), out.queue);
          at += count;
          if (at < piece.length) await out.pace(count);
        }
      });
      replacer.end(out.queue);
    };
  });
}

function pairsOf(texts: unknown): Pair[] {
  const prototype: unknown = typeof texts === 'object' && texts !== null && Object.getPrototypeOf(texts);
  const isRecord = prototype === null || (prototype !== false && Object.getPrototypeOf(prototype) === null);
  if (!isRecord && !(texts instanceof Map))
    throw new TypeError(`replaceText() takes { from: to }, not ${show(texts)}.`);
  const pairs = (texts instanceof Map ? [...texts] : Object.entries(texts as object)) as Pair[];
  for (const [from, to] of pairs) {
    checkType('A text to replace', from, 'string');
    // The text may be a secret, so no message shows it.
    if (from === '' || /\p{Surrogate}/u.test(from))
      throw new TypeError('A text to replace must be one or more whole characters.');
    checkType('A replacement', to, 'string');
  }
  return pairs;
}

function inCharset(pairs: readonly Pair[], charset: string | undefined): Replacement[] {
  const encoding = encodingOf(charset) ?? 'utf-8';
  if (encoding === 'utf-8') return pairs.map(([from, to]) => [Buffer.from(from), Buffer.from(to)]);
  // In the others, the bytes of a text can also be the end of one character and the start of the next.
  if (!isSingleByte(encoding)) {
    const advice = 'Use transform() with text(), and send UTF-8.';
    throw new ProcessingError('ERR_UNSUPPORTED_CHARSET', `Text in ${encoding} cannot be replaced.`, { advice });
  }
  const encode = singleByteEncoder(charset!, encoding);
  const table = singleByteTable(encoding);
  return pairs.flatMap(([from, to]): Replacement[] => {
    const replacement = encode(to);
    // By the table that a reader uses, which has more than may be written. What it lacks cannot occur.
    const bytes = [...from]
      .map((character) => character.codePointAt(0)!)
      .map((code) => (code === INVALID ? -1 : table.indexOf(code)));
    return bytes.includes(-1) ? [] : [[Buffer.from(bytes), replacement]];
  });
}
