// Takes a secret out of a streamed completion, even where the model has spread it over several deltas.
import { ServerSentEvent } from 'entity-stream';

interface Choice {
  index: number;
  delta?: { content?: string | null };
  finish_reason?: string | null;
}

export const MASK = '***';

/** The state of one stream. Of each choice it holds back only a tail that could begin the secret. */
export class Redaction {
  readonly #secret: string;
  readonly #held = new Map<number, string>();
  /** The last chunk, whose id and model a chunk of ours repeats. */
  #last: object = {};

  constructor(secret: string) {
    if (secret === '') throw new TypeError('The secret must not be empty.');
    this.#secret = secret;
  }

  /** The function for `mapEvents`. A chunk that needs no change passes byte for byte. */
  map(event: ServerSentEvent): string | ServerSentEvent[] | undefined {
    // Clients read no further than this.
    if (event.data === '[DONE]') return [...this.flush(), event];
    if (!event.data.startsWith('{')) return undefined;
    const chunk = JSON.parse(event.data) as { choices?: Choice[] };
    this.#last = chunk;
    const changed = chunk.choices?.filter((choice) => this.#redact(choice));
    return changed?.length ? JSON.stringify(chunk) : undefined;
  }

  /** What is held back, as one more chunk. */
  flush(): ServerSentEvent[] {
    const choices = [...this.#held].map(([index, content]) => ({ index, delta: { content }, finish_reason: null }));
    this.#held.clear();
    if (choices.length === 0) return [];
    return [new ServerSentEvent(JSON.stringify({ ...this.#last, choices, usage: undefined }))];
  }

  /** Says whether it has changed `choice`. */
  #redact(choice: Choice): boolean {
    const given = choice.delta?.content ?? '';
    const runs = ((this.#held.get(choice.index) ?? '') + given).split(this.#secret);
    const text = runs.join(MASK);
    const end = text.length - (choice.finish_reason ? 0 : this.#openTail(runs.at(-1)!));
    if (end < text.length) this.#held.set(choice.index, text.slice(end));
    else this.#held.delete(choice.index);

    const content = text.slice(0, end);
    if (content === given) return false;
    choice.delta = { ...choice.delta, content };
    return true;
  }

  /** The length of the longest end of `text` with which the secret begins. */
  #openTail(text: string): number {
    let length = Math.min(text.length, this.#secret.length - 1);
    while (length > 0 && !this.#secret.startsWith(text.slice(-length))) length--;
    return length;
  }
}
