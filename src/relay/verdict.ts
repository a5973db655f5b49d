/**
 * The outcome of a check that may still be running. It is settled once.
 *
 * Unlike a promise it can be read at any time, its watchers hear of it at once, and nobody has to handle a refusal.
 */
export class Verdict {
  state: 'pending' | 'passed' | 'refused' = 'pending';
  /** What it was refused with. It is never `undefined` then, but may be anything else that can be thrown. */
  error: Error | undefined;
  #watchers: (() => void)[] = [];

  /** Passes when all of `verdicts` have, and is refused with the first that is. */
  static all(verdicts: readonly Verdict[]): Verdict {
    const all = new Verdict();
    let pending = verdicts.length;
    if (pending === 0) all.pass();
    for (const verdict of verdicts) {
      verdict.watch(() => {
        if (verdict.state === 'refused') all.refuse(verdict.error);
        else if (--pending === 0) all.pass();
      });
    }
    return all;
  }

  get isPending(): boolean {
    return this.state === 'pending';
  }

  get hasPassed(): boolean {
    return this.state === 'passed';
  }

  pass(): void {
    if (this.isPending) this.#settle('passed');
  }

  refuse(error: unknown): void {
    if (!this.isPending) return;
    // A stream takes `undefined` for no failure at all.
    this.error = (error ?? new Error('A guard refused the entity, and gave no error.')) as Error;
    this.#settle('refused');
  }

  /** Calls `watcher` when it is settled, which may be now. */
  watch(watcher: () => void): void {
    if (this.isPending) this.#watchers.push(watcher);
    else watcher();
  }

  /** Throws the refusal, if there was one. */
  check(): void {
    if (this.error !== undefined) throw this.error;
  }

  /** Resolves when it has passed, and rejects with a refusal. */
  async passed(): Promise<void> {
    await new Promise<void>((resolve) => this.watch(resolve));
    this.check();
  }

  #settle(state: 'passed' | 'refused'): void {
    this.state = state;
    for (const watcher of this.#watchers.splice(0)) watcher();
  }
}
