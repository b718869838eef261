// Command operators runs the real Kueue, or the real controller of LeaderWorkerSets, for the
// end-to-end tests. Each gets its webhooks' server on loopback, and no other server.
//
// Their own commands need a certificate for a Service, or one at a fixed path outside the tests.
package main

import (
	"context"
	"flag"
	"log"

	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/client-go/kubernetes/scheme"
	ctrl "sigs.k8s.io/controller-runtime"
	"sigs.k8s.io/controller-runtime/pkg/log/zap"
	metrics "sigs.k8s.io/controller-runtime/pkg/metrics/server"
	"sigs.k8s.io/controller-runtime/pkg/webhook"

	kueueconfig "sigs.k8s.io/kueue/apis/config/v1beta2"
	kueue "sigs.k8s.io/kueue/apis/kueue/v1beta2"
	"sigs.k8s.io/kueue/pkg/cache/queue"
	usage "sigs.k8s.io/kueue/pkg/cache/scheduler"
	"sigs.k8s.io/kueue/pkg/constants"
	"sigs.k8s.io/kueue/pkg/controller/core"
	"sigs.k8s.io/kueue/pkg/controller/core/indexer"
	"sigs.k8s.io/kueue/pkg/controller/jobframework"
	_ "sigs.k8s.io/kueue/pkg/controller/jobs/job"
	_ "sigs.k8s.io/kueue/pkg/controller/jobs/leaderworkerset"
	_ "sigs.k8s.io/kueue/pkg/controller/jobs/pod"
	_ "sigs.k8s.io/kueue/pkg/controller/jobs/statefulset"
	"sigs.k8s.io/kueue/pkg/controller/tas"
	tasindexer "sigs.k8s.io/kueue/pkg/controller/tas/indexer"
	"sigs.k8s.io/kueue/pkg/scheduler"
	"sigs.k8s.io/kueue/pkg/scheduler/preemption/expectations"
	kueuewebhooks "sigs.k8s.io/kueue/pkg/webhooks"

	lws "sigs.k8s.io/lws/api/leaderworkerset/v1"
	lwscontrollers "sigs.k8s.io/lws/pkg/controllers"
	lwswebhooks "sigs.k8s.io/lws/pkg/webhooks"
)

var programs = map[string]func(context.Context, ctrl.Manager){"kueue": addKueue, "lws": addLWS}

func main() {
	port := flag.Int("port", 0, "the port of the webhooks")
	certificates := flag.String("certificates", "", "the folder that holds tls.crt and tls.key")
	flag.Parse()
	add := programs[flag.Arg(0)]
	if add == nil {
		log.Fatal("usage: operators --kubeconfig FILE --port PORT --certificates FOLDER kueue|lws")
	}
	ctrl.SetLogger(zap.New())
	types := runtime.NewSchemeBuilder(
		scheme.AddToScheme, kueue.AddToScheme, kueueconfig.AddToScheme, lws.AddToScheme,
	)
	options := ctrl.Options{
		Scheme:        runtime.NewScheme(),
		Metrics:       metrics.Options{BindAddress: "0"},
		WebhookServer: webhook.NewServer(webhook.Options{Host: "127.0.0.1", Port: *port, CertDir: *certificates}),
	}
	must(types.AddToScheme(options.Scheme))
	manager, err := ctrl.NewManager(ctrl.GetConfigOrDie(), options)
	must(err)
	ctx := ctrl.SetupSignalHandler()
	add(ctx, manager)
	must(manager.Start(ctx))
}

func addKueue(ctx context.Context, manager ctrl.Manager) {
	var config kueueconfig.Configuration
	kueueconfig.SetDefaults_Configuration(&config)
	client, preemptions, requeuer := manager.GetClient(), expectations.New(), queue.NewRequeuer()
	used := usage.New(client)
	queues := queue.NewManager(client, used, requeuer, queue.WithPreemptionExpectations(preemptions))
	jobs := []jobframework.Option{
		jobframework.WithEnabledFrameworks([]string{
			"batch/job", "pod", "statefulset", "leaderworkerset.x-k8s.io/leaderworkerset",
		}),
		jobframework.WithManagerName(constants.KueueName),
		jobframework.WithCache(used),
		jobframework.WithQueues(queues),
	}

	must(indexer.Setup(ctx, manager.GetFieldIndexer()))
	must(tasindexer.SetupIndexes(ctx, manager.GetFieldIndexer()))
	must(jobframework.SetupIndexes(ctx, manager.GetFieldIndexer(), jobs...))
	_, err := core.SetupControllers(manager, queues, used, &config, nil, preemptions, nil)
	must(err)
	_, err = tas.SetupControllers(manager, queues, used, &config, nil)
	must(err)
	must(jobframework.SetupControllers(ctx, manager, ctrl.Log, jobs...))
	_, err = kueuewebhooks.Setup(manager, nil)
	must(err)

	events := manager.GetEventRecorderFor(constants.AdmissionName)
	must(manager.Add(requeuer))
	must(manager.Add(scheduler.New(queues, used, client, events, scheduler.WithPreemptionExpectations(preemptions))))
	go queues.CleanUpOnContext(ctx)
	go used.CleanUpOnContext(ctx)
}

func addLWS(_ context.Context, manager ctrl.Manager) {
	client, types, events := manager.GetClient(), manager.GetScheme(), manager.GetEventRecorder("lws")
	must(lwscontrollers.SetupIndexes(manager.GetFieldIndexer()))
	must(lwscontrollers.NewLeaderWorkerSetReconciler(client, types, events).SetupWithManager(manager))
	must(lwscontrollers.NewPodReconciler(client, types, events, nil).SetupWithManager(manager))
	must(lwswebhooks.SetupLeaderWorkerSetWebhook(manager))
	must(lwswebhooks.NewPodWebhook(nil).Setup(manager))
}

func must(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
