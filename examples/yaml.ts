// YAML in and out, by registering one provider. After `npm run build:tools`: node build/examples/yaml.js
import { realpathSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { fileURLToPath } from 'node:url';
import { type EntityProvider, handler, NoContentError, Providers, readText, writeText } from 'entity-stream';
import { parse, stringify } from 'yaml';

export const yamlProvider: EntityProvider<unknown> = {
  consumes: ['application/yaml', 'application/x-yaml', 'text/yaml', '*/*+yaml'],
  produces: ['application/yaml'],
  isReadable: ({ type }) => type === Object,
  async readFrom(stream, context) {
    const text = await readText(stream, context);
    if (text === '') throw new NoContentError();
    // By default the package prints warnings, and what it warns of is up to the client.
    return parse(text, { logLevel: 'error' }) as unknown;
  },
  // Strings and bytes are taken to be YAML already.
  isWriteable: (value) => typeof value === 'object' && !ArrayBuffer.isView(value),
  writeTo: (value, out, context) => writeText(stringify(value), out, context),
};

/** Knows nothing of formats: it reads what `Content-Type` names, and answers in what `Accept` asks for. */
export const echo = handler(async (request) => ({ received: await request.readEntity(Object) }), {
  providers: Providers.builtIn.with(yamlProvider),
});

if (process.argv[1] && realpathSync(process.argv[1]) === fileURLToPath(import.meta.url)) {
  const server = createServer(echo).listen(0, '127.0.0.1', () => {
    const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
    console.log(`curl ${url} -H 'Content-Type: application/yaml' -d 'tea: [green, black]'`);
    console.log(`curl ${url} -H 'Content-Type: application/json' -H 'Accept: application/yaml' -d '{"tea":2}'`);
  });
}
