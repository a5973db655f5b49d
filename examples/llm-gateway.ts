// A gateway for chat completions in the style of OpenAI's API. It routes on the model, fails over, redacts a secret,
// keeps streams alive and logs token usage. It lets every caller in: add your own check before you give it real keys.
// To try it in front of mock providers: npm run build:tools && node build/examples/llm-gateway.js [port]
import {
  Client,
  JsonDocument,
  ProcessingError,
  type Request,
  type Response,
  serve,
  ServerSentEvent,
  WebApplicationError,
} from 'entity-stream';
import { MASK, Redaction } from './llm-gateway/redaction.ts';

/** One place that can run a model. */
export interface Provider {
  readonly name: string;
  readonly client: Client;
  readonly apiKey: string;
  /** What this provider calls the model. */
  readonly model: string;
}

export interface UsageRecord {
  readonly model: string;
  readonly provider: string;
  /** As the provider gave it, or `null` if the answer ended without it. */
  readonly usage: unknown;
}

export interface GatewayOptions {
  /** A text that no answer may show. It must be one that JSON writes as it is. */
  readonly secret: string;
  readonly log: (record: UsageRecord) => void;
  /** The longest silence of a stream, in milliseconds. */
  readonly heartbeat?: number;
}

/** The statuses with which a provider says that it has not taken the work. */
const BUSY = new Set([429, 503]);

/** A function for `serve` or `handler`. `routes` has the providers of each model, in the order in which to try them. */
export function llmGateway(
  routes: ReadonlyMap<string, readonly Provider[]>,
  { secret, log, heartbeat = 15_000 }: GatewayOptions,
): (request: Request) => Promise<Response> {
  return async (request) => {
    // The providers' keys must open nothing else.
    if (request.method !== 'POST' || request.url !== '/v1/chat/completions') {
      throw new WebApplicationError(404, 'This gateway serves only POST /v1/chat/completions.');
    }
    // The messages, which may hold megabytes of images, are checked but never parsed.
    const body = await request.readEntity(JsonDocument);
    const model = body.get('model');
    if (typeof model !== 'string') throw new WebApplicationError(400, 'The request names no model.');
    const providers = routes.get(model);
    if (providers === undefined) throw new WebApplicationError(404, 'This gateway has no such model.');
    // A stream reports its usage only if it is asked to.
    if (body.get('stream') === true) body.set(['stream_options', 'include_usage'], true);

    const { provider, answer } = await firstGoodAnswer(providers, request, body);
    if (answer.status === 200)
      answer.tap((copy) => readUsage(copy, (usage) => log({ model, provider: provider.name, usage })));
    if (isEventStream(answer)) redactDeltas(answer, secret);
    // This finds the secret wherever it stands in one piece, as in a whole answer or an error.
    return answer.replaceText({ [secret]: MASK }).heartbeat(heartbeat);
  };
}

function redactDeltas(answer: Response, secret: string): void {
  const redaction = new Redaction(secret);
  answer.mapEvents((event) => redaction.map(event), {
    onEnd: () => redaction.flush(),
    // What is held back is dropped, because it may be all of the secret but its last letter.
    onError: ({ code }) => {
      const error = { type: 'upstream_error', code, message: 'The provider broke off its answer.' };
      return new ServerSentEvent(JSON.stringify({ error }));
    },
  });
}

/** Asks each provider in turn. What the last one says is passed on, good or not. */
async function firstGoodAnswer(providers: readonly Provider[], request: Request, body: JsonDocument) {
  for (const provider of providers.slice(0, -1)) {
    try {
      const answer = await ask(provider, request, body);
      if (!(await isRefusal(answer))) return { provider, answer };
      answer.close();
    } catch (error) {
      // A provider that may have got the request may also bill for it, so only one that was never reached is skipped.
      const wasNeverReached = error instanceof ProcessingError && error.requestSent === false;
      if (!wasNeverReached) throw error;
    }
  }
  const provider = providers.at(-1)!;
  return { provider, answer: await ask(provider, request, body) };
}

/** `forward` ties the call to the caller: if that leaves, the provider's connection is closed and it stops generating. */
function ask({ client, apiKey, model }: Provider, request: Request, body: JsonDocument): Promise<Response> {
  body.set('model', model);
  const headers = { authorization: `Bearer ${apiKey}`, 'accept-encoding': readableCodings(request) };
  return client.forward(request, { entity: body, headers });
}

/** Those of the caller's codings that the gateway can read too, on every version of Node. */
function readableCodings(request: Request): string {
  const offered = request.headers.get('accept-encoding')?.split(',') ?? [];
  return offered.filter((coding) => /^\s*(gzip|br)\b/i.test(coding)).join(',') || 'identity';
}

/** An overloaded provider may answer 200 and send an error as its first event. A preview sees that and takes nothing. */
async function isRefusal(answer: Response): Promise<boolean> {
  if (!isEventStream(answer)) return BUSY.has(answer.status);
  return answer.preview(async (copy) => {
    for await (const event of copy.events()) return event.type === 'error' || Boolean(chunkOf(event).error);
    return true;
  });
}

/** Reads a copy of the answer. The caller never waits for it. */
async function readUsage(copy: Response, report: (usage: unknown) => void): Promise<void> {
  let usage: unknown;
  try {
    if (isEventStream(copy)) for await (const event of copy.events()) usage = chunkOf(event).usage ?? usage;
    else usage = (await copy.readEntity(JsonDocument)).get('usage');
  } finally {
    // A call that was cut short belongs in the log too.
    report(usage ?? null);
  }
}

function isEventStream(answer: Response): boolean {
  return answer.status === 200 && answer.mediaType?.essence === 'text/event-stream';
}

/** The last event is `[DONE]`, which is not JSON. */
function chunkOf({ data }: ServerSentEvent): { error?: unknown; usage?: unknown } {
  return data.startsWith('{') ? (JSON.parse(data) as object) : {};
}

if (process.argv[1] === import.meta.filename) {
  const { curlLines, SECRET, startMockProviders } = await import('./llm-gateway/mock-providers.ts');
  const origins = await startMockProviders();
  const provider = (name: keyof typeof origins, model: string): Provider => {
    return { name, model, client: new Client(origins[name]), apiKey: 'mock-key' };
  };
  const routes = new Map([
    ['small', [provider('plain', 'small-1')]],
    ['large', [provider('down', 'large-1'), provider('overloaded', 'large-1'), provider('gzip', 'large-2')]],
  ]);
  const gateway = llmGateway(routes, { secret: SECRET, log: (record) => console.log(JSON.stringify(record)) });
  const server = await serve(gateway, { port: Number(process.argv[2] ?? 8080), maxEntitySize: 32 << 20 });
  console.log(curlLines(server.url));
}
