// A class mapped to XML and back. After `npm run build:tools`: node build/examples/xml-order.js
import { realpathSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { fileURLToPath } from 'node:url';
import { handler, ProcessingError, Providers, XmlElement, XmlElementProvider } from 'entity-stream';

export interface Item {
  readonly name: string;
  readonly quantity: number;
}

export class Order {
  readonly id: string;
  readonly items: readonly Item[];

  constructor(id: string, items: readonly Item[]) {
    this.id = id;
    this.items = items;
  }
}

/** A 400 if the XML came in a request, and a 502 if in an upstream's answer. Any other error would be a 500. */
function refuse(reason: string): never {
  throw new ProcessingError('ERR_ENTITY_MALFORMED', reason);
}

export class OrderXml extends XmlElementProvider<Order> {
  unmarshal(root: XmlElement): Order {
    if (root.name !== 'order') refuse('The root element must be <order>.');
    const items = root.elements('item').map((item) => {
      const quantity = item.attribute('quantity') ?? '1';
      if (!/^\d{1,9}$/.test(quantity)) refuse('The quantity of an <item> must be a whole number.');
      return { name: item.text, quantity: Number(quantity) };
    });
    return new Order(root.attribute('id') ?? refuse('An <order> needs an id.'), items);
  }

  marshal({ id, items }: Order): XmlElement {
    const children = items.map(
      ({ name, quantity }) => new XmlElement('item', { attributes: { quantity: String(quantity) }, text: name }),
    );
    return new XmlElement('order', { attributes: { id }, children });
  }
}

/** Adds a gift to each order, and answers in XML unless the client prefers JSON. */
export const addGift = handler(
  async (request) => {
    const { id, items } = await request.readEntity(Order);
    return new Order(id, [...items, { name: 'Biscuit', quantity: 1 }]);
  },
  { providers: Providers.builtIn.with(new OrderXml(Order)), produces: ['application/xml', 'application/json'] },
);

if (process.argv[1] && realpathSync(process.argv[1]) === fileURLToPath(import.meta.url)) {
  const server = createServer(addGift).listen(0, '127.0.0.1', () => {
    const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
    console.log(`curl ${url} -H 'Content-Type: application/xml' -d '<order id="7"><item>Tea</item></order>'`);
  });
}
