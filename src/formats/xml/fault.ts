import { ProcessingError } from '../../base/errors.ts';
import type { Steps } from '../../base/steps.ts';

const LF = 0x0a;
const CR = 0x0d;
const CHARACTERS_IN_STEP = 32 * 1024;

/** Why a document is refused, and at which index. To count the lines before that is work of its own. */
export class XmlFault extends Error {
  readonly #kind: 'malformed' | 'too large';
  readonly #at: number;
  readonly #advice: string | undefined;

  constructor(kind: 'malformed' | 'too large', message: string, at: number, advice?: string) {
    super(message);
    this.#kind = kind;
    this.#at = at;
    this.#advice = advice;
  }

  /** Lines and columns count from 1, and a column is a code point. */
  *placedIn(source: string): Steps<ProcessingError> {
    let line = 1;
    let column = 1;
    for (let at = 0; at < this.#at; at++) {
      const code = source.charCodeAt(at);
      if (code === LF || (code === CR && source[at + 1] !== '\n')) {
        line++;
        column = 1;
      } else if (code < 0xdc00 || code > 0xdfff) column++;
      if (at % CHARACTERS_IN_STEP === 0) yield;
    }
    const message = `The XML is ${this.#kind} at line ${line}, column ${column}: ${this.message}.`;
    const code = this.#kind === 'malformed' ? 'ERR_ENTITY_MALFORMED' : 'ERR_ENTITY_TOO_LARGE';
    return new ProcessingError(code, message, { advice: this.#advice });
  }
}
