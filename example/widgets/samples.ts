import type { Database } from '../database';
import { WidgetRepository } from './widget-repository';

const DAY_MS = 86_400_000;

/** So that a new database has something to show. */
export async function addSampleWidgets(database: Database): Promise<void> {
  for (const [name, days] of Object.entries({ flange: 7, gasket: 30, sprocket: 90 })) {
    const deadline = new Date(Date.now() + days * DAY_MS).toISOString().slice(0, 10);
    await new WidgetRepository(database).add({ name, url: `https://example.com/${name}`, deadline });
  }
}
