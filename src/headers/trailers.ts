import { HeaderMap } from './header-map.ts';
import { STOPPED_NAMES } from './hop-by-hop.ts';
import { forgetCoding, OF_ENTITY } from './representation.ts';

/** What must be known before the content (RFC 9110, 6.5.1). A recipient might merge it into a head that was checked. */
const KEPT_OUT = new Set([
  ...STOPPED_NAMES,
  // Routing, and the modifiers of a request.
  ...['host', 'max-forwards', 'pragma', 'range', 'if-match', 'if-none-match', 'if-modified-since'],
  ...['if-unmodified-since', 'if-range'],
  // Authentication.
  ...['authorization', 'www-authenticate', 'cookie', 'set-cookie'],
  // The controls of a response.
  ...['age', 'cache-control', 'date', 'expires', 'location', 'retry-after', 'vary', 'warning'],
  // The format of the content.
  ...['content-disposition', 'content-encoding', 'content-range', 'content-type'],
]);

/**
 * The fields that follow the entity of one response. They can be changed before they have arrived: a name that is set
 * or deleted meanwhile is left out of those that come.
 */
export class Trailers extends HeaderMap {
  /** Whether the application has had them in hand, and so may add some until the entity ends. */
  isShown = false;
  #isAwaited: boolean;
  /** Lower-case names. */
  #unwanted: Set<string> | undefined;
  /** The copies that wait for the same arrival. */
  #copies: Trailers[] | undefined;

  /** @param isAwaited - Whether a peer may send some, so that {@link arrive} is to be called. */
  constructor(isAwaited: boolean, source?: Trailers) {
    super(source);
    this.#isAwaited = isAwaited;
  }

  /** Whether there may be more of them by the end of an entity that is still open. */
  get mayGrow(): boolean {
    return this.#isAwaited || this.isShown;
  }

  override delete(name: string): boolean {
    if (this.#isAwaited) (this.#unwanted ??= new Set()).add(name.toLowerCase());
    return super.delete(name);
  }

  /** Takes the valid names and values that the peer has sent, if any, just before the entity ends. */
  arrive(fields: readonly string[]): void {
    this.#isAwaited = false;
    if (fields.length > 0) this.fields = [...allowed(fields, this.#unwanted), ...this.fields];
    for (const copy of this.#copies ?? []) copy.arrive(fields);
    this.#copies = undefined;
  }

  /** Trailers that start out the same, get what is still to arrive, and change on their own. */
  copy(): Trailers {
    const copy = new Trailers(this.#isAwaited, this);
    copy.#unwanted = this.#unwanted && new Set(this.#unwanted);
    if (this.#isAwaited) (this.#copies ??= []).push(copy);
    return copy;
  }

  /** Drops the digests and the tag of an entity that is being replaced, also those that are still to arrive. */
  forgetBytes(): void {
    for (const name of OF_ENTITY) this.delete(name);
  }

  /** The names and values to send. `isRecoded` says that the entity has gone out in another content coding. */
  toSend(isRecoded: boolean): readonly string[] {
    if (!isRecoded) return allowed(this.fields);
    const recoded = new HeaderMap(this);
    forgetCoding(recoded);
    return allowed(recoded.fields);
  }
}

function allowed(fields: readonly string[], unwanted?: Set<string>): string[] {
  const kept: string[] = [];
  for (let i = 0; i < fields.length; i += 2) {
    const name = fields[i]!.toLowerCase();
    if (!KEPT_OUT.has(name) && !unwanted?.has(name)) kept.push(fields[i]!, fields[i + 1]!);
  }
  return kept;
}
