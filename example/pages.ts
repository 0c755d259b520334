import { readFileSync } from 'node:fs';
import { extname, join } from 'node:path';
import type { Context, Middleware } from 'koa';
import { ROOT } from './config';

const FILES = {
  '/': join(ROOT, 'public/index.html'),
  '/style.css': join(ROOT, 'public/style.css'),
  '/page.js': join(ROOT, 'dist/page.js'),
  '/docs': join(ROOT, 'public/explorer.html'),
  '/docs/explorer.css': join(ROOT, 'public/explorer.css'),
  '/docs/explorer.js': join(ROOT, 'dist/explorer.js'),
  '/docs/swagger-ui.js': require.resolve('swagger-ui-dist/swagger-ui-bundle.js'),
  '/docs/swagger-ui.css': require.resolve('swagger-ui-dist/swagger-ui.css'),
};

const POLICY = `default-src 'self'; img-src 'self' data:; base-uri 'none'; form-action 'self'; frame-ancestors 'none'`;

/** Serves the page, the API explorer, and the documents that they read. Nothing comes from another host. */
export function pages(documents: Record<string, (ctx: Context) => object>): Middleware {
  const routes = new Map<string, { type: string; body(ctx: Context): unknown }>();
  for (const [path, body] of Object.entries(documents)) routes.set(path, { type: 'json', body });
  for (const [path, file] of Object.entries(FILES)) {
    const bytes = readFileSync(file);
    routes.set(path, { type: extname(file), body: () => bytes });
  }

  return (ctx, next) => {
    const page = ctx.method === 'GET' || ctx.method === 'HEAD' ? routes.get(ctx.path) : undefined;
    if (!page) return next();
    ctx.set({ 'Content-Security-Policy': POLICY, 'X-Content-Type-Options': 'nosniff', 'Cache-Control': 'no-cache' });
    ctx.type = page.type;
    ctx.body = page.body(ctx);
  };
}
