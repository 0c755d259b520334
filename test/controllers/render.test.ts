import { expect } from 'chai';
import { Controller, Get, Render } from 'routing-controllers';
import { CurrentIdentity, JwtRequired } from 'routing-controllers-jwt';
import { createAuth, serve } from '../support/app';
import { appWith, createServer, itOnKoa } from '../support/framework';

describe('a guarded @Render action', () => {
  itOnKoa('shows each caller their own page, and nobody else', async () => {
    @Controller()
    class Pages {
      @Get('/account') @Render('account') @JwtRequired() account(@CurrentIdentity() identity) {
        return { identity };
      }
    }
    const { auth } = createAuth();
    const views = (ctx, next) => {
      ctx.render = async (template, { identity }) => (ctx.body = `${template} of ${identity}`);
      return next();
    };
    const { get, refuses } = await serve(createServer(auth, { controllers: [Pages] }, appWith(views)));
    for (const identity of ['ada', 'bob']) {
      const { text } = await get('/account', { token: await auth.createAccessToken(identity) });
      await refuses('404', '/elsewhere');
      await refuses('401 UNAUTHORIZED', '/account');
      expect(text).to.equal(`account of ${identity}`);
    }
  });
});
