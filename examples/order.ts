/** What the examples read from a request. `readEntity(Order)` calls `fromJSON`, and what that throws is a 400. */
export class Order {
  readonly product: string;
  readonly quantity: number;

  constructor(product: string, quantity: number) {
    this.product = product;
    this.quantity = quantity;
  }

  static fromJSON(json: unknown): Order {
    const { product, quantity } = (json ?? {}) as Record<string, unknown>;
    if (typeof product === 'string' && typeof quantity === 'number') return new Order(product, quantity);
    throw new TypeError('An order needs a product and a quantity.');
  }
}
