// Command karpenter runs the real Karpenter's controllers with its kwok provider, for the
// end-to-end tests. It takes Karpenter's own flags, and has no server.
//
// Karpenter's own command serves metrics and probes on every interface, and no flag prevents that.
package main

import (
	"context"
	"log"
	"strings"

	core "k8s.io/api/core/v1"
	storage "k8s.io/api/storage/v1"
	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/utils/clock"
	ctrl "sigs.k8s.io/controller-runtime"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/log/zap"
	metrics "sigs.k8s.io/controller-runtime/pkg/metrics/server"

	kwok "sigs.k8s.io/karpenter/kwok/cloudprovider"
	karpenter "sigs.k8s.io/karpenter/pkg/apis/v1"
	"sigs.k8s.io/karpenter/pkg/controllers"
	"sigs.k8s.io/karpenter/pkg/controllers/nodeoverlay"
	"sigs.k8s.io/karpenter/pkg/controllers/state"
	"sigs.k8s.io/karpenter/pkg/events"
	"sigs.k8s.io/karpenter/pkg/operator/injection"
	"sigs.k8s.io/karpenter/pkg/operator/options"
)

func main() {
	ctx := injection.WithOptionsOrDie(ctrl.SetupSignalHandler(), options.Injectables...)
	ctrl.SetLogger(zap.New())
	manager, err := ctrl.NewManager(ctrl.GetConfigOrDie(), ctrl.Options{
		Metrics:     metrics.Options{BindAddress: "0"},
		BaseContext: func() context.Context { return ctx },
	})
	must(err)
	addIndexes(ctx, manager)

	instanceTypes, err := kwok.ConstructInstanceTypes(ctx)
	must(err)
	api, time := manager.GetClient(), clock.RealClock{}
	provider := kwok.NewCloudProvider(ctx, api, instanceTypes)
	recorder := events.NewRecorder(manager.GetEventRecorderFor("karpenter"))
	cluster, overlays := state.NewCluster(time, api, provider), nodeoverlay.NewInstanceTypeStore()
	all := controllers.NewControllers(ctx, manager, time, api, recorder, provider, provider, cluster, overlays)
	for _, controller := range all {
		must(controller.Register(ctx, manager))
	}
	must(manager.Start(ctx))
}

// addIndexes adds the fields by which the controllers look objects up.
func addIndexes(ctx context.Context, manager ctrl.Manager) {
	add := func(kind client.Object, fields ...string) {
		for _, field := range fields {
			must(manager.GetFieldIndexer().IndexField(ctx, kind, field, func(object client.Object) []string {
				whole, err := runtime.DefaultUnstructuredConverter.ToUnstructured(object)
				must(err)
				value, _, err := unstructured.NestedString(whole, strings.Split(field, ".")...)
				must(err)
				return []string{value}
			}))
		}
	}
	add(&core.Pod{}, "spec.nodeName")
	add(&core.Node{}, "spec.providerID")
	add(&storage.VolumeAttachment{}, "spec.nodeName")
	add(&karpenter.NodeClaim{}, "status.providerID")
	for _, part := range []string{"group", "kind", "name"} {
		add(&karpenter.NodeClaim{}, "spec.nodeClassRef."+part)
		add(&karpenter.NodePool{}, "spec.template.spec.nodeClassRef."+part)
	}
}

func must(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
