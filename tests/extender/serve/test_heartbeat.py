from flask import Flask

from extender.serve.heartbeat import MISSED_AFTER, Heartbeat


def test_the_heartbeat_goes_on_only_while_the_timer_ticks_and_the_view_is_current(stage):
    heartbeat, app = Heartbeat(stage.extender), Flask("test")
    app.register_blueprint(heartbeat.routes())

    def status():
        return app.test_client().get("/heartbeat").status_code

    heartbeat.beat()
    assert status() == 200

    stage.api.now += MISSED_AFTER
    assert (status(), stage.client.get("/readyz").status_code) == (503, 200)

    heartbeat.beat()
    assert status() == 200
    stage.extender.pods.listed = False
    assert status() == 503
