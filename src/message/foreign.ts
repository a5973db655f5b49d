/** Throws if `value` is fetch's `Response`, which is easily taken for this package's. Its body is let go. */
export function refuseFetchResponse(value: unknown): void {
  // By shape, because servers and undici bring classes of their own, and may replace the global ones.
  const response = value as Partial<globalThis.Response> | null | undefined;
  if (typeof response?.arrayBuffer !== 'function' || typeof response.status !== 'number') return;
  response.body?.cancel?.().catch(() => {});
  throw new TypeError("This is fetch's own Response, and not this package's. Pass it through fromFetch() first.");
}
