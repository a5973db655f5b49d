import { AsyncResource } from 'node:async_hooks';

/** The `AsyncLocalStorage` context of this moment, to run the application's code in later. */
export function currentContext(): AsyncResource {
  return new AsyncResource('entity-stream');
}
